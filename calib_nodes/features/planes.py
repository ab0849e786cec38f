"""Cuts a cloud into patches, and keeps the flat ones."""

import numpy as np
from scipy.spatial import cKDTree

from calib_nodes.arrays import Array, renumbered
from calib_nodes.features.surfaces import SURFACE_UNKNOWNS, SurfacePoints
from calib_nodes.geometry.groups import cell_keys, means, outer_sums
from calib_nodes.geometry.poses import dots

MIN_POINTS = 15
# A patch's RMS across its plane, at most, against that along its narrower side.
MAX_THICKNESS_TO_WIDTH = 0.4
# Anything narrower than this share of the patches' spacing is a line, which fixes no plane.
MIN_WIDTH_TO_SPACING = 0.08


def find_planes(points: Array, spacing_m: float) -> SurfacePoints:
    """Each point joins the nearest of some seeds that lie on the surfaces themselves.

    A voxel grid would slice a wall that runs along it, or part the two copies of one that the
    wrong mount shows twice, and the slices would then vouch for that mount.
    """
    _, patch = cKDTree(_seeds(points, spacing_m)).query(points)
    members = np.flatnonzero(np.bincount(patch)[patch] >= MIN_POINTS)
    on_surfaces = fit_planes(points, members, renumbered(patch[members]))
    widths_m = np.sqrt(means(on_surfaces.surface, on_surfaces.jacobian[:, 1] ** 2))
    return on_surfaces.on(
        (on_surfaces.thickness_m() < MAX_THICKNESS_TO_WIDTH * widths_m)
        & (widths_m > MIN_WIDTH_TO_SPACING * spacing_m)
    )


def fit_planes(points: Array, members: Array, surface: Array) -> SurfacePoints:
    """The Jacobian is 1, then the place along the plane's narrower and wider side."""
    offsets = points[members]
    offsets -= means(surface, offsets)[surface]
    spreads, axes = np.linalg.eigh(outer_sums(surface, offsets, offsets))
    jacobian = np.zeros((len(members), SURFACE_UNKNOWNS))
    jacobian[:, 0] = 1
    for side in (1, 2):
        jacobian[:, side] = dots(offsets, axes[surface, :, side])
    normals = axes[surface, :, 0]
    tilt_variance = spreads[:, 0] / np.maximum(spreads[:, 1], 1e-12) / np.bincount(surface)
    on_pole = np.zeros(len(members), bool)
    distances_m = dots(offsets, normals)
    return SurfacePoints(
        members, surface, on_pole, distances_m, normals, jacobian, tilt_variance[surface]
    )


def _seeds(points: Array, spacing_m: float) -> Array:
    """Points of the cloud, none within the spacing of another."""
    _, firsts = np.unique(cell_keys(points, spacing_m / 2), return_index=True)
    candidates = points[np.random.default_rng(0).permutation(firsts)]
    tree = cKDTree(candidates)
    taken, crowded = np.zeros((2, len(candidates)), bool)
    for index, candidate in enumerate(candidates):
        if not crowded[index]:
            taken[index] = True
            crowded[tree.query_ball_point(candidate, spacing_m)] = True
    return candidates[taken]
