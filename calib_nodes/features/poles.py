"""Finds poles as narrow, isolated clusters in horizontal slices, and fits cylinders to them."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from calib_nodes.arrays import Array, renumbered
from calib_nodes.features.surfaces import SurfacePoints
from calib_nodes.geometry.groups import cell_keys, means, outer_sums, sums
from calib_nodes.geometry.poses import dots, unit

# Each slice of a pole is a cylinder of its own, so a pole may taper, bend or carry a sign.
SLICE_M = 1.5
CELL_M = 0.2
MIN_POINTS = 25
# From a signpost to a trunk or a pillar.
RADII_M = (0.04, 0.5)
MAX_LEAN = np.tan(np.radians(15))
MAX_THICKNESS_TO_RADIUS = 0.25
# A limit on the length of the mean normal. Nearer 1,
# the arc seen is too short to tell from a plane.
MAX_FLATNESS = 0.9
FIT_STEPS = 8


def find_poles(points: Array) -> SurfacePoints:
    cluster = _clusters(points)
    spreads_m = np.sqrt(np.abs(means(cluster, points**2) - means(cluster, points) ** 2))
    upright = (
        (np.bincount(cluster) >= MIN_POINTS)
        & (np.hypot(*spreads_m[:, :2].T) < RADII_M[1])
        & (spreads_m[:, 2] > SLICE_M / 6)
    )
    members = np.flatnonzero(upright[cluster])
    on_surfaces, cylinders = _fit(points, members, renumbered(cluster[members]))
    radii_m = cylinders[:, 0]
    return on_surfaces.on(
        (radii_m > RADII_M[0])
        & (radii_m < RADII_M[1])
        & (np.hypot(*cylinders[:, 3:].T) < MAX_LEAN)
        & (on_surfaces.thickness_m() < MAX_THICKNESS_TO_RADIUS * radii_m)
        & (np.linalg.norm(means(on_surfaces.surface, on_surfaces.normals), axis=1) < MAX_FLATNESS)
    )


def fit_poles(points: Array, members: Array, surface: Array) -> SurfacePoints:
    return _fit(points, members, surface)[0]


def _clusters(points: Array) -> Array:
    """Each point's cluster number. A cluster is a group of touching cells within one slice."""
    sizes_m = np.array([CELL_M, CELL_M, SLICE_M])
    _, firsts, cell = np.unique(cell_keys(points, sizes_m), return_index=True, return_inverse=True)
    places = np.floor(points[firsts] / sizes_m) * [1, 1, 3]
    pairs = cKDTree(places).query_pairs(1.5, output_type="ndarray")
    touching = sparse.coo_matrix((np.ones(len(pairs)), pairs.T), (len(firsts), len(firsts)))
    return connected_components(touching, directed=False)[1][cell]


def _fit(points: Array, members: Array, surface: Array) -> tuple[SurfacePoints, Array]:
    """A cylinder's parameters are its radius, its centre's x and y, and dx/dz and dy/dz."""
    offsets = points[members]
    offsets -= means(surface, offsets)[surface]
    cylinders = _circles(offsets[:, :2], surface)
    for _ in range(FIT_STEPS):
        distances_m, _, jacobian = _distances(offsets, cylinders[surface])
        cylinders -= _least_squares(surface, jacobian, distances_m)
    distances_m, normals, jacobian = _distances(offsets, cylinders[surface])
    return SurfacePoints(members, surface, distances_m, normals, jacobian), cylinders


def _circles(xy: Array, surface: Array) -> Array:
    """Initial upright cylinders, from the linear fit `|p|² = (r² - |c|²) + 2 c·p` of a circle."""
    terms = np.column_stack([np.ones(len(xy)), 2 * xy])
    cylinders = np.pad(_least_squares(surface, terms, dots(xy, xy)), ((0, 0), (0, 2)))
    cylinders[:, 0] = np.sqrt(np.abs(cylinders[:, 0] + (cylinders[:, 1:3] ** 2).sum(axis=1)))
    return cylinders


def _distances(offsets: Array, cylinders: Array) -> tuple[Array, Array, Array]:
    """Each point's distance from its cylinder, the normal there, and the distance's Jacobian."""
    height, lean = offsets[:, 2:], cylinders[:, 3:]
    from_centre = offsets - np.pad(cylinders[:, 1:3], ((0, 0), (0, 1)))
    axis = unit(np.column_stack([lean, np.ones(len(lean))]))
    outwards = from_centre - axis * dots(from_centre, axis)[:, None]
    normals = unit(outwards)
    jacobian = -np.column_stack([np.ones(len(lean)), normals[:, :2], normals[:, :2] * height])
    return dots(outwards, normals) - cylinders[:, 0], normals, jacobian


def _least_squares(surface: Array, terms: Array, values: Array) -> Array:
    gram = outer_sums(surface, terms, terms) + 1e-6 * np.eye(terms.shape[1])
    return np.linalg.solve(gram, sums(surface, terms * values[:, None])[..., None])[..., 0]
