"""Fits a trihedron's three faces to the ranges of their points."""

import numpy as np
from scipy.linalg import block_diag

from calib_nodes.arrays import Array
from calib_nodes.features.cloud_edges import BULGE_TO_SIDE, WARP_SIGMA_M
from calib_nodes.features.edge_finding import MAX_TILT_SIGMA_RAD
from calib_nodes.features.faces import fit_faces, warp_shapes
from calib_nodes.geometry.planes import plane_from_moments, plane_moments
from calib_nodes.geometry.poses import dots, lengths, unit
from calib_nodes.methods.boxes.corner import Corner, vertex_and_edges
from calib_nodes.rig.lidar_model import Beams

ROUNDS = 3
MIN_FACE_POINTS = 12
# A beam this near a crease falls on both faces, and a carton's creases are rounded.
CREASE_RAD = np.radians(0.15)
# Gaussian noise exceeds this once in 2000 returns.
OUTLIER_SIGMAS = 3.5
LEAST_NOISE_M = 0.003
SHORTEST_EDGE_M = 0.1


def fit_corner(beams: Beams, planes: Array, convex: bool, tolerance_m: float) -> Corner | None:
    """Returns None if a face has too few points, or if they cover too narrow a strip."""
    rays, ranges, roots = unit(beams.points), lengths(beams.points), np.sqrt(beams.count)
    limit_m = np.full(len(rays), 2 * tolerance_m)
    for _ in range(ROUNDS):
        face, clear = _assign(planes, convex, rays)
        kept = clear & (np.abs(ranges - 1 / np.maximum(dots(planes[face], rays), 1e-3)) < limit_m)
        if np.bincount(face[kept], minlength=3).min() < MIN_FACE_POINTS:
            return None
        moments = plane_moments(beams.points, beams.count * kept)
        planes = plane_from_moments(np.eye(3)[face].T @ moments)
        expected = 1 / np.maximum(dots(planes[face], rays), 1e-3)
        noise_m = 1.48 * np.median((np.abs(ranges - expected) * roots)[kept])
        limit_m = OUTLIER_SIGMAS * np.maximum(noise_m / roots, LEAST_NOISE_M)

    face, (vertex, edges) = face[kept], vertex_and_edges(planes, convex)
    along = ((rays * expected[:, None])[kept] - vertex) @ np.linalg.inv(edges)
    reach = np.array([np.percentile(along[face == k], 97, axis=0) for k in range(3)])
    others = ~np.eye(3, dtype=bool)
    lengths_m = np.where(others, reach, np.inf).min(0)
    if lengths_m.min() < SHORTEST_EDGE_M:
        return None
    sides_m, order = np.where(others, reach, 0.0).max(0), np.argsort(face, kind="stable")
    shapes = [_shapes(along[face == k][:, o], sides_m[o], convex) for k, o in enumerate(others)]
    faces = fit_faces(
        beams.select(kept).select(order).evenly_dark(face[order]),
        face[order],
        planes,
        block_diag(*shapes),
    )
    corner = Corner(faces, convex, lengths_m)
    return corner if corner.edge_sigmas_rad.max() < MAX_TILT_SIGMA_RAD else None


def _assign(planes: Array, convex: bool, rays: Array) -> tuple[Array, Array]:
    """Each ray's face, and whether the ray is clear of the creases.

    Only the ray's direction is used. Assigning by distance would sort the returns by their noise.
    """
    inverse_ranges = rays @ planes.T * (-1 if convex else 1)
    order = np.argsort(inverse_ranges, axis=1)
    face, runner_up = order[:, 2], order[:, 1]
    off_crease = dots(unit(planes[face] - planes[runner_up]), rays)
    return face, np.abs(off_crease) > CREASE_RAD


def _shapes(along_m: Array, sides_m: Array, convex: bool) -> Array:
    flat = np.clip(2 * along_m / sides_m - 1, -1.0, 1.0)
    bulge = np.prod(1 - flat**2, axis=1) * BULGE_TO_SIDE * sides_m.min() * convex
    return np.column_stack([bulge, warp_shapes(flat, WARP_SIGMA_M)])
