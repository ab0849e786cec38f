"""Estimates the pose from ray-point pairs with outliers, by P3P in locally optimised RANSAC."""

from dataclasses import dataclass
from itertools import combinations

import cv2
import numpy as np
from scipy.special import softmax

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import (
    difference,
    kabsch,
    lengths,
    perturb,
    pose,
    rotation_matrix,
    transform,
    unit,
)
from calib_nodes.rig.belief import LOOSE_M

# Three pairs always fit exactly, with up to four solutions. A fourth pair verifies the pose.
MIN_PAIRS = 4
# A χ² with two degrees of freedom exceeds this once in 400 times.
GATE_CHI_SQUARE = 12.0
MAX_TRIPLES, POLISHED = 300, 20
# A pose that puts the sensors farther apart than this is a chance fit.
MAX_APART_M = 5.0


@dataclass(frozen=True, eq=False)
class Consensus:
    T_camera_lidar: Array
    kept: Array
    # (6, k): the step to each other inlier set's pose, times the square root of its probability.
    ambiguity: Array


def find_consensus(rays: Array, points: Array, sigmas_rad: Array) -> Consensus | None:
    """Returns None unless a majority of the pairs, and at least four, are inliers."""

    def whitened(T: Array) -> Array:
        return (unit(transform(T, points)) - rays) / sigmas_rad[:, None]

    def cost(T: Array) -> float:
        squares = np.minimum(lengths(whitened(T)) ** 2, GATE_CHI_SQUARE)
        return float(squares.sum() + T[:3, 3] @ T[:3, 3] / LOOSE_M**2)

    def fitted(T: Array, kept: Array) -> Array:
        # Imported here because it is slow to load, and few runs have clicks.
        from scipy.optimize import least_squares

        def residuals(step: Array) -> Array:
            moved = perturb(T, step)
            return np.append(whitened(moved)[kept], moved[:3, 3] / LOOSE_M)

        return perturb(T, least_squares(residuals, np.zeros(6), method="lm").x)

    answers: dict[bytes, Array] = {}
    for T in sorted(_three_point_poses(rays, points), key=cost)[:POLISHED]:
        # A pose from three noisy pairs predicts the others poorly, so the gate starts wide.
        for widened in (9.0, 1.0, 1.0):
            kept = lengths(whitened(T)) ** 2 < widened * GATE_CHI_SQUARE
            T = fitted(T, kept) if kept.sum() >= MIN_PAIRS else T
        if kept.sum() >= max(MIN_PAIRS, len(rays) // 2 + 1) and lengths(T[:3, 3]) < MAX_APART_M:
            answers[kept.tobytes()] = min(T, answers.get(kept.tobytes(), T), key=cost)
    if not answers:
        return None
    key = min(answers, key=lambda each: cost(answers[each]))
    weights = softmax([-cost(T) / 2 for T in answers.values()])
    gaps = np.array([difference(T, answers[key]) for T in answers.values()])
    return Consensus(answers[key], np.frombuffer(key, bool), gaps.T * np.sqrt(weights))


def _three_point_poses(rays: Array, points: Array) -> list[Array]:
    random = np.random.default_rng(0)
    triples = (
        [list(triple) for triple in combinations(range(len(rays)), 3)]
        if len(rays) ** 3 / 6 < MAX_TRIPLES
        else [random.permutation(len(rays))[:3].tolist() for _ in range(MAX_TRIPLES)]
    )
    poses = []
    for triple in triples:
        # OpenCV needs pinhole coordinates, so rotate the camera to face these rays.
        R = kabsch(np.array([[0.0, 0, 1]]), unit(rays[triple].sum(axis=0))[None])
        ahead, (a, b, c) = rays[triple] @ R.T, points[triple]
        if ahead[:, 2].min() < 0.1 or lengths(np.cross(b - a, c - a)) < 1e-4:
            continue
        flat = np.ascontiguousarray(ahead[:, :2] / ahead[:, 2:])
        _, turns, shifts = cv2.solveP3P(
            points[triple], flat, np.eye(3), np.zeros(4), cv2.SOLVEPNP_AP3P
        )
        poses += [
            pose(R.T) @ pose(rotation_matrix(turn.ravel()), shift.ravel())
            for turn, shift in zip(turns, shifts, strict=True)
            if np.isfinite([turn, shift]).all()
        ]
    return poses
