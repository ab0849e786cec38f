"""Finds the straight sides along which a face ends against what lies behind it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from calib_nodes.arrays import Array
from calib_nodes.features.cloud_edges import (
    BEAM_HALF_WIDTHS,
    CARTON_M,
    OUTLINE_SHIFT,
    CloudEdge,
    Face,
)
from calib_nodes.features.creases import LONGEST_RAD, SHORTEST_RAD
from calib_nodes.geometry.groups import sums
from calib_nodes.geometry.poses import dots, lengths, rotation_matrix, unit
from calib_nodes.rig.keys import BEAM_OFFSET, RING_AZIMUTH, RING_ELEVATION
from calib_nodes.rig.lidar_model import Beams

# A beam has passed a face if it ends this far behind its plane.
PASSED_M, PASSED_SHARE = 0.06, 0.02
BOX_DEPTH_M, FAR_M = 0.6, 100.0
# Two beams are neighbours if they are at most this many times the usual spacing apart.
NEIGHBOURS = 2.3
MIN_RIM_POINTS, MAX_SIDES, DRAWS = 3, 6, 150
# The least sine of the angle between a side and the step from a beam on the face to its neighbour
# off it. A step along the side says nothing about where the side is.
LEAST_LEAVING = 0.15
LONGEST_GAP_RAD = np.radians(5.0)
# How far outside a face a beam still returns from it varies with the background and its brightness.
# This is 1σ of that angle.
OUTLINE_SIGMA_RAD = np.radians(0.04)
LEAST_RIM_SIGMA_RAD = np.radians(0.02)
# A curved face ends behind its fitted plane, as if its curvature continued for ROLL_OFF_M. The
# lidar cannot see that depth, but a camera beside it sees it as parallax.
ROLL_OFF_M, DEEPEST_ROLL_M = 0.25, 0.05


@dataclass(frozen=True, eq=False)
class Fan:
    """All beams of a view, indexed by direction."""

    beams: Beams

    @cached_property
    def rays(self) -> Array:
        return unit(self.beams.points)

    @cached_property
    def tree(self) -> cKDTree:
        return cKDTree(self.rays, balanced_tree=False)

    @cached_property
    def spacing_rad(self) -> float:
        """The median angle to the second nearest beam, as a spinning lidar has one on each side."""
        some = self.rays[:: len(self.rays) // 300 + 1]
        return float(np.median(self.tree.query(some, 3)[0][:, 2]))


@dataclass(frozen=True, eq=False)
class Rim:
    """Directions halfway between a beam that hit a face and its neighbour that missed it."""

    rays: Array
    # The ray that missed, minus the ray that hit.
    steps: Array
    # The beams that hit the face.
    beams: Beams
    # How far behind the face the beams that missed it ended.
    depths_m: Array

    def select(self, keep: Array) -> "Rim":
        return Rim(self.rays[keep], self.steps[keep], self.beams.select(keep), self.depths_m[keep])


def find_outline(face: Face, fan: Fan, members: Array) -> Iterator[CloudEdge]:
    """`members` are the indices of the beams that hit the face, near enough to its rim."""

    def beyond_m(near: Array) -> Array:
        return lengths(fan.beams.points[near]) - 1 / np.maximum(fan.rays[near] @ face.plane, 1e-3)

    rim = find_rim(fan, members, beyond_m)
    for _ in range(MAX_SIDES):
        if len(rim.rays) < MIN_RIM_POINTS:
            return
        on_side = _longest_side(rim, fan.spacing_rad)
        if len(on_side) < MIN_RIM_POINTS:
            return
        if (edge := _edge(face, rim.select(on_side))) is not None:
            yield edge
        rim = rim.select(np.setdiff1d(np.arange(len(rim.rays)), on_side))


def find_rim(
    fan: Fan, members: Array, depths: Callable[[Array], Array], by_row: bool = False
) -> Rim:
    """`depths` takes the indices of each member's neighbours, and gives how far behind the surface
    those beams ended.

    With `by_row`, a gap in a ring counts as rim even if other rings pass close by. One or two lost
    returns are enough to make such a gap.
    """
    rays, step = fan.rays[members], fan.spacing_rad
    gaps, near = fan.tree.query(rays, 5, distance_upper_bound=NEIGHBOURS * step)
    near = np.where(np.isfinite(gaps), near, members[:, None])
    beyond_m = depths(near)
    passed = beyond_m > PASSED_M + PASSED_SHARE * lengths(fan.beams.points[near])
    inner = np.flatnonzero(passed.any(axis=1))
    nearest = passed[inner].argmax(axis=1)
    outer, gaps, beyond_m = (each[inner, nearest] for each in (near, gaps, beyond_m))
    # Each beam that missed is paired only with the nearest beam that hit.
    order = np.argsort(gaps)
    firsts = order[np.unique(outer[order], return_index=True)[1]]
    inners, outside = [inner[firsts]], [fan.rays[outer[firsts]]]
    # Against the sky, or in a cropped cloud, the next beams of the sweep are simply missing.
    lonely = np.flatnonzero(~passed.any(axis=1) & (by_row | (near[:, -1] == members)))
    reach = 1 if by_row else 3
    for turn in (rotation_matrix([0, 0, way * step]).T for way in (-1, 1)):
        ahead = rays[lonely] @ np.linalg.matrix_power(turn, reach)
        last = lonely[np.isinf(fan.tree.query(ahead, distance_upper_bound=(reach - 0.5) * step)[0])]
        inners.append(last)
        outside.append(rays[last] @ turn)
    inside, beside = np.concatenate(inners), np.vstack(outside)
    depths_m = np.append(beyond_m[firsts], np.full(len(inside) - len(firsts), FAR_M))
    met = fan.beams.select(members[inside])
    return Rim(unit(rays[inside] + beside), beside - rays[inside], met, depths_m)


def _longest_side(rim: Rim, spacing_rad: float) -> Array:
    """The indices of the largest set of collinear rim points whose steps all cross one way."""
    first, second = np.random.default_rng(0).integers(len(rim.rays), size=(2, DRAWS))
    normals = unit(np.cross(rim.rays[first], rim.rays[second]))
    normals *= np.sign(dots(normals, rim.steps[first]))[:, None]

    def lie_on(normals: Array) -> Array:
        leaving = normals @ rim.steps.T
        near = np.abs(normals @ rim.rays.T) < leaving / 2 + spacing_rad / 2
        return near & (leaving > LEAST_LEAVING * lengths(rim.steps))

    tried = lie_on(normals)
    on = np.flatnonzero(tried[tried.sum(axis=1).argmax()])
    if len(on) < MIN_RIM_POINTS:
        return on
    normal, way = _axes(rim.select(on))
    on = np.flatnonzero(lie_on(normal))
    on = on[np.argsort(rim.rays[on] @ way)]
    places = rim.rays[on] @ way
    run = max(
        np.split(np.arange(len(on)), np.flatnonzero(np.diff(places) > LONGEST_GAP_RAD) + 1), key=len
    )
    return on[run[places[run] < places[run[:1]] + LONGEST_RAD]]


def _axes(rim: Rim) -> tuple[Array, Array]:
    """The outward normal of the plane through the lidar and a side, and the side's direction."""
    normal, way, _ = np.linalg.eigh(rim.rays.T @ rim.rays)[1].T
    return normal * np.sign(normal @ rim.steps.sum(axis=0)), way


def _edge(face: Face, rim: Rim) -> CloudEdge | None:
    normal, way = _axes(rim)
    places = rim.rays @ way
    rays = rim.rays[[places.argmin(), places.argmax()]]
    rays = unit(rays - np.outer(rays @ normal, normal))
    if np.ptp(places) < SHORTEST_RAD or (rays @ unit(face.plane)).min() < 0.1:
        return None
    ends = rays / (rays @ face.plane)[:, None]
    # How far each end moves within the face's plane, per radian outward.
    outward = (normal - ends * (normal @ face.plane)) * lengths(ends)[:, None]
    # If the face belongs to a box, the lidar sees the adjoining side at this grazing angle. The
    # beams that seemed to miss may have hit that side.
    grazing_rad = -unit(outward[0]) @ rays[0]
    if grazing_rad > 0 and np.median(rim.depths_m) < BOX_DEPTH_M:
        return None
    unsure_rad = np.clip(grazing_rad * BOX_DEPTH_M / lengths(ends[0]), 0, lengths(rim.steps).mean())
    share = (places - places.min()) / np.ptp(places)
    gain = np.linalg.pinv(np.column_stack([1 - share, share]))
    scatter = np.sum((rim.rays @ normal) ** 2) / (len(places) - 2)
    variance = max(scatter, np.mean((rim.steps @ normal) ** 2) / 12, LEAST_RIM_SIGMA_RAD**2)
    covariance = variance * gain @ gain.T + OUTLINE_SIGMA_RAD**2 + unsure_rad**2 / 12
    aside, up = rim.beams.aim_directions() @ normal / lengths(rim.beams.points)
    angles = {BEAM_HALF_WIDTHS: -gain @ np.column_stack([aside**2, up**2])}
    if (ring := rim.beams.ring).min() >= 0:
        angles[RING_AZIMUTH] = sums(ring, (gain * aside).T).T
        angles[RING_ELEVATION] = sums(ring, (gain * up).T).T
        angles[BEAM_OFFSET] = gain @ (aside / lengths(rim.beams.points[:, :2]))[:, None]
    jacobians = {key: outward[:, :, None] * J[:, None] for key, J in angles.items()}
    if face.size_m < CARTON_M:
        jacobians[OUTLINE_SHIFT] = np.tile(np.eye(3), (2, 1, 1))
    own = outward[:, :, None] * np.linalg.cholesky(covariance)[:, None]
    depth_m = np.clip(face.curvature_bounds[1] * ROLL_OFF_M**2 / 2, 0.0, DEEPEST_ROLL_M)
    return CloudEdge("outline", (face,), ends, jacobians, np.dstack([own, depth_m * rays]))
