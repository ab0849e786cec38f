"""Fits a trihedron's three faces to the ranges of their points, and says how well."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from calib_nodes.arrays import Array
from calib_nodes.features.ring_bias import RingEvidence
from calib_nodes.geometry.poses import unit
from calib_nodes.methods.boxes.corner import Corner, vertex_and_edges
from calib_nodes.sensors.frames import Scan

ROUNDS = 4
MIN_FACE_POINTS = 12
# A beam this near a crease falls on both faces, and a carton's creases are rounded.
CREASE_RAD = np.radians(0.15)
OUTLIER_SIGMAS = 3.5
LEAST_NOISE_M = 0.001
# Only to judge noise and outliers by. The solver estimates the biases from all corners.
LOOSE_RING_BIAS_M = 0.01
SHORTEST_EDGE_M = 0.1
MAX_TILT_SIGMA_RAD = np.radians(7.0)
# A bulging face misses its own edges by about this many times its RMS bulge.
WARP_AT_EDGES = 2.0
LEAST_WARP_M = 0.0001


@dataclass(frozen=True, eq=False)
class _Ranges:
    """The kept points' range equations, each scaled to the noise of one return."""

    face: Array
    points: Array
    roots: Array
    plane_slopes: Array
    ring_slopes: Array
    misses: Array


def fit_corner(scan: Scan, planes: Array, convex: bool, tolerance_m: float) -> Corner | None:
    """None if a face has too few points, or too narrow a strip of them."""
    points = scan.points.astype(float)
    rays, ranges = unit(points), np.linalg.norm(points, axis=1)
    roots = np.ones(len(points)) if scan.count is None else np.sqrt(scan.count.astype(float))
    rings = (
        np.zeros((len(points), 0)) if scan.ring is None else np.eye(scan.ring.max() + 1)[scan.ring]
    )
    biases, noise_m = np.zeros(rings.shape[1]), tolerance_m
    limit_m = np.full(len(points), 2 * tolerance_m)
    for _ in range(ROUNDS):
        face, clear = _assign(planes, convex, rays)
        expected = 1 / np.maximum(np.einsum("ij,ij->i", planes[face], rays), 1e-3)
        kept = clear & (np.abs(ranges - expected - rings @ biases) < limit_m)
        if np.bincount(face[kept], minlength=3).min() < MIN_FACE_POINTS:
            return None
        slopes = np.eye(3)[face][:, :, None] * (-(expected**2)[:, None] * rays)[:, None]
        scale = roots[kept, None]
        system = _Ranges(
            face[kept],
            (rays * expected[:, None])[kept],
            roots[kept],
            slopes.reshape(-1, 9)[kept] * scale,
            rings[kept] * scale,
            ((ranges - expected) * roots)[kept],
        )
        step, biases, leftovers = _solve(system, noise_m)
        noise_m = max(LEAST_NOISE_M, 1.48 * float(np.median(np.abs(leftovers))))
        limit_m = OUTLIER_SIGMAS * noise_m / roots
        linearised_at, planes = planes, planes + step.reshape(3, 3)
    noise_m = max(LEAST_NOISE_M, float(np.sqrt(np.sum(leftovers**2) / (len(leftovers) - 9))))
    return _describe(system, linearised_at, convex, noise_m, leftovers)


def _assign(planes: Array, convex: bool, rays: Array) -> tuple[Array, Array]:
    """Each ray's face, by direction alone: going by distance would sort the noise as well."""
    nearness = rays @ planes.T * (-1 if convex else 1)
    order = np.argsort(nearness, axis=1)
    face, runner_up = order[:, 2], order[:, 1]
    off_crease = np.einsum("ij,ij->i", unit(planes[face] - planes[runner_up]), rays)
    return face, np.abs(off_crease) > CREASE_RAD


def _solve(system: _Ranges, noise_m: float) -> tuple[Array, Array, Array]:
    slopes = np.hstack([system.plane_slopes, system.ring_slopes])
    damping = np.full(slopes.shape[1], (noise_m / LOOSE_RING_BIAS_M) ** 2)
    damping[:9] = 1e-9
    solution = np.linalg.solve(slopes.T @ slopes + np.diag(damping), slopes.T @ system.misses)
    return solution[:9], solution[9:], system.misses - slopes @ solution


def _describe(
    system: _Ranges, planes: Array, convex: bool, noise_m: float, leftovers: Array
) -> Corner | None:
    """Split the fit in two: the planes for any given ring biases, and what is known of those."""
    A, B = system.plane_slopes, system.ring_slopes
    inverse = np.linalg.inv(A.T @ A + 1e-9 * np.eye(9))
    planes = planes + (inverse @ A.T @ system.misses).reshape(3, 3)
    ring_slopes = -inverse @ A.T @ B
    unexplained = (B + A @ ring_slopes) / noise_m
    rings = RingEvidence(unexplained.T @ unexplained, unexplained.T @ system.misses / noise_m)

    vertex, edges = vertex_and_edges(planes, convex)
    along = (system.points - vertex) @ np.linalg.inv(edges)
    faces = [system.face == face for face in range(3)]
    reach = np.array([np.percentile(along[face], 97, axis=0) for face in faces])
    lengths_m = np.where(np.eye(3, dtype=bool), np.inf, reach).min(0)
    warps = [
        _warp_covariance(planes[k], system.points[on], system.roots[on], leftovers[on], noise_m)
        for k, on in enumerate(faces)
    ]
    covariance = noise_m**2 * inverse + block_diag(*warps)
    corner = Corner(planes, convex, lengths_m, covariance, ring_slopes, rings)
    usable = (
        lengths_m.min() > SHORTEST_EDGE_M and corner.edge_sigma_rad(0).max() < MAX_TILT_SIGMA_RAD
    )
    return corner if usable else None


def _warp_covariance(
    plane: Array, points: Array, roots: Array, leftovers: Array, noise_m: float
) -> Array:
    """Cardboard is not flat, and averaging more returns does not make it so."""
    centred = points - points.mean(0)
    x, y = (centred @ np.linalg.svd(centred, full_matrices=False)[2][:2].T).T
    basis = np.linalg.qr(np.stack([x**0, x, y, x * x, x * y, y * y], 1) * roots[:, None])[0]
    # Noise alone gives the three curved terms a sum of 3 ± 2.4 variances.
    curvature = np.sum((basis[:, 3:].T @ leftovers) ** 2) - 6 * noise_m**2
    warp_m = np.sqrt(max(curvature, 0.0) / np.sum(roots**2) + LEAST_WARP_M**2)
    spread = points.T @ points / len(points) + 1e-9 * np.eye(3)
    return (WARP_AT_EDGES * warp_m) ** 2 * (plane @ plane) * np.linalg.inv(spread) / 3
