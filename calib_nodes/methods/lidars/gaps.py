"""Cuts what two lidars both see into patches, and measures the gap between them on each.

A flat patch gives one gap, `n · (c_b - c_a)`, between the centroids of the two lidars' returns. A
pole, a trunk or a narrow crown gives two, across its length. A patch's flatness is not a residual,
because the lidars' errors would then be fitted to flatten a rough surface.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from calib_nodes.arrays import Array
from calib_nodes.geometry.groups import outer_sums
from calib_nodes.geometry.poses import cross, dots, invert, lengths, transform, unit
from calib_nodes.model.plane_growing import LEAST_FACING
from calib_nodes.rig.lidar_model import Beams

OWN_RETURNS, PATCH_RETURNS = 3, 10
# An axis of a patch is thin if the RMS along it is below these fractions of the next axis's RMS,
# and of the patch's radius. Along any other axis, the centroids only reflect how the patch was cut.
THIN_TO_NEXT, THIN_TO_RADIUS = 0.4, 0.2
# A patch that is narrower than this fraction of its radius does not determine a plane.
LEAST_WIDTH = 0.08
# The lidars sample a rough or curved surface at different spots. That leaves a gap of about this
# fraction of its thickness, however many returns they have.
BIAS_TO_THICKNESS = 0.3
LEAST_THICKNESS_M = 0.003


@dataclass(frozen=True, eq=False)
class View:
    """One lidar's returns, and its T_lidar_body."""

    lidar: str
    beams: Beams
    T: Array

    @property
    def points(self) -> Array:
        return transform(invert(self.T), self.beams.points)

    @property
    def origin(self) -> Array:
        return invert(self.T)[:3, 3]


@dataclass(frozen=True, eq=False)
class Gaps:
    """One row for each gap, in the body's frame."""

    gaps_m: Array
    sigmas_m: Array
    centres: Array
    normals: Array
    # (gaps, 3, 3): independent errors of the normal, 1σ each, as columns.
    tilts: Array
    is_flat: Array
    # For each of the two lidars, a (gaps, returns) matrix that averages over each gap's returns.
    averages: tuple[sparse.csr_matrix, sparse.csr_matrix]


def cut_seeds(
    points: Array, radius_to_range: float, random: np.random.Generator
) -> tuple[Array, Array]:
    """The indices of the returns at the patches' centres, and the patches' radii.

    A voxel grid would slice a wall that runs along it. Far returns are sparse, so the radius grows
    with the range.
    """
    ranges_m, tree = lengths(points), cKDTree(points)
    radii_m = radius_to_range * np.maximum(ranges_m, np.median(ranges_m))
    seeds, is_crowded = [], np.zeros(len(points), bool)
    for index in random.permutation(len(points)).tolist():
        if not is_crowded[index]:
            seeds.append(index)
            is_crowded[tree.query_ball_point(points[index], radii_m[index])] = True
    return np.array(seeds), radii_m[seeds]


def measure_gaps(dense: View, other: View, seeds: Array, radii_m: Array) -> Gaps:
    """The gaps from `dense` to `other`. `seeds` index the returns of `other`."""
    tree = cKDTree(other.points[seeds])
    a, b = (_Patches.of(view.points, tree, radii_m) for view in (dense, other))
    counts = np.maximum(a.counts + b.counts, PATCH_RETURNS)[:, None]
    # Each lidar's scatter is about its own centroid, so a wrong mount does not thicken a patch.
    variances, axes = np.linalg.eigh((a.scatter + b.scatter) / (counts[..., None] - 4))
    variances = variances.clip(0) + LEAST_THICKNESS_M**2
    spreads_m = np.sqrt(variances)
    is_thin = spreads_m[:, :2] < np.minimum(
        THIN_TO_NEXT * spreads_m[:, 1:], THIN_TO_RADIUS * radii_m[:, None]
    )
    ray_a, ray_b = unit(b.centres - dense.origin), unit(b.centres - other.origin)
    facing_a, facing_b = dots(ray_a, axes[..., 0]), dots(ray_b, axes[..., 0])
    # A line that runs along the rings may be just one ring, so accept only those that cross them.
    upward = unit(cross(ray_a, cross(dense.T[2, :3], ray_a)))
    is_line = is_thin[:, 1] & (dots(upward, axes[..., 2]) ** 2 > 0.5)
    is_flat = is_thin[:, 0] & ~is_line & (spreads_m[:, 1] > LEAST_WIDTH * radii_m)
    is_flat &= np.minimum(np.abs(facing_a), facing_b * np.sign(facing_a)) > LEAST_FACING
    is_shared = np.minimum(a.counts, b.counts) >= OWN_RETURNS
    is_shared &= a.counts + b.counts >= PATCH_RETURNS
    patch, axis = np.nonzero(np.column_stack([is_flat | is_line, is_line]) & is_shared[:, None])

    apart_m = np.einsum("ni,nij->nj", b.centres - a.centres, axes)
    is_wide = np.column_stack([np.zeros(len(seeds)), is_flat, np.ones(len(seeds))])
    # If the lidars see different parts of a patch, its tilt and curvature look like a gap.
    lever = (is_wide * apart_m**2 / variances).sum(axis=1)
    shares = 1 / a.counts.clip(1) + 1 / b.counts.clip(1) + lever / counts[:, 0]
    shares += (BIAS_TO_THICKNESS * (1 + lever)) ** 2
    # Each lidar sees the half of a pole that faces it, whose centroid is 1.4 RMS off the axis.
    sides_m = 1.4 * is_line * lengths(ray_a - ray_b) * spreads_m[:, 1]
    across_m = spreads_m[patch, axis]
    tilts = axes * (is_wide / np.sqrt(variances * counts))[:, None]
    return Gaps(
        apart_m[patch, axis],
        np.hypot(across_m * np.sqrt(shares[patch]), sides_m[patch]),
        b.centres[patch],
        axes[patch, :, axis],
        tilts[patch] * across_m[:, None, None],
        is_flat[patch],
        (a.averages[patch], b.averages[patch]),
    )


@dataclass(frozen=True, eq=False)
class _Patches:
    """One lidar's returns, grouped by their nearest seed."""

    counts: Array
    centres: Array
    scatter: Array
    averages: sparse.csr_matrix

    @classmethod
    def of(cls, points: Array, seeds: cKDTree, radii_m: Array) -> "_Patches":
        distances_m, patch = seeds.query(points)
        members = np.flatnonzero(distances_m < radii_m[patch])
        patch = patch[members]
        counts = np.bincount(patch, minlength=seeds.n)
        averages = sparse.csr_matrix((1 / counts[patch], (patch, members)), (seeds.n, len(points)))
        centres = averages @ points
        offsets = points[members] - centres[patch]
        return cls(counts, centres, outer_sums(patch, offsets, offsets, seeds.n), averages)
