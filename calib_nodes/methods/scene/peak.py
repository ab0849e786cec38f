"""Climbs the cues' score, by Newton steps that the solver takes on its local quadratic."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.estimation.problem import Problem
from calib_nodes.estimation.variables import Prior
from calib_nodes.geometry.groups import outer_sums, sums
from calib_nodes.geometry.poses import (
    difference,
    lengths,
    perturb,
    perturbation_jacobian,
    transform,
)
from calib_nodes.methods.scene.cues import PIXELS_PER_BLUR, Cue, sample
from calib_nodes.rig.keys import POSE

TILES = (10, 6)
# Near things show the translation. They may match worse than far ones, so each is weighed apart.
RANGE_BANDS = 3
PROBE_PX = PIXELS_PER_BLUR / 2
# The quadratic holds only while the picture moves by less than this, as an RMS.
MAX_STEP_PX, SETTLED_PX = 2.5 * PROBE_PX, 0.03 * PROBE_PX
LEAST_CURVATURE_SHARE = 0.05
HOP_M = 0.06


@dataclass(frozen=True, eq=False)
class Peak:
    T_camera_lidar: Array
    score: float
    # The mean square by which the picture moves, in its pixels, as a form over the six axes.
    motion: Array


def score(cues: Sequence[Cue], T_camera_lidar: Array) -> float:
    return sum(float(cue.looked_up(T_camera_lidar) @ cue.weights) for cue in cues)


def quadratics(cue: Cue, T: Array, jacobian: Array) -> tuple[Array, Array]:
    """For each tile, the information and gradient over the columns of `jacobian` (n, 2, k).

    The score is scaled to a log-likelihood by its curvature over the scatter of its tiles'
    gradients, as for any M-estimator.
    """
    pixels, ranges_m = cue.pixels(T), lengths(transform(T, cue.points))
    ahead, behind = (
        np.stack([sample(cue.picture, pixels + way * PROBE_PX * axis) for axis in np.eye(2)], 1)
        for way in (1, -1)
    )
    gradients = (ahead - behind) / (2 * PROBE_PX)
    bends = (2 * sample(cue.picture, pixels)[:, None] - ahead - behind) / PROBE_PX**2
    ranks = np.argsort(np.argsort(np.column_stack([pixels, ranges_m]), axis=0), axis=0)
    column, row, band = (ranks * (*TILES, RANGE_BANDS) // len(pixels)).T
    tile, count, weights = column * TILES[1] + row, int(np.prod(TILES)), cue.weights[:, None]

    curvature = sums(band, weights * bends, RANGE_BANDS)
    curvature = np.maximum(curvature, LEAST_CURVATURE_SHARE * np.abs(curvature).max() + 1e-12)
    by_tile = sums(band * count + tile, weights * gradients, RANGE_BANDS * count)
    scatter = (by_tile**2).reshape(RANGE_BANDS, -1).sum(axis=1) + 1e-12
    likelihood = (curvature.sum(axis=1) / scatter)[:, None]
    roots = np.sqrt(likelihood * curvature / (sums(band, gradients**2, RANGE_BANDS) + 1e-12))
    rows = np.einsum("ni,nij->nj", gradients * roots[band], jacobian)
    downhill = np.einsum("ni,nij->nj", -likelihood[band] * weights * gradients, jacobian)
    return outer_sums(tile, rows, rows, count), sums(tile, downhill, count)


def climb(cues: Sequence[Cue], T: Array, prior: Prior, rounds: int) -> Peak:
    """With the lens as the cues have it."""
    for _ in range(rounds):
        jacobians = [cue.jacobian(T) @ perturbation_jacobian(T, cue.points) for cue in cues]
        parts = [quadratics(cue, T, J) for cue, J in zip(cues, jacobians, strict=True)]
        information, gradient = (np.concatenate(each).sum(0) for each in zip(*parts, strict=True))
        factor = LinearFactor.from_information({POSE: T}, information, gradient)
        solution = Problem([factor], {POSE: prior}).solve({POSE: T}, None, 1, least_iterations=1)
        rows = np.concatenate(jacobians).reshape(-1, 6)
        motion, step = 2 * rows.T @ rows / len(rows), difference(solution.values[POSE], T)
        moved_px = float(np.sqrt(step @ motion @ step))
        T = perturb(T, step * min(1.0, MAX_STEP_PX / max(moved_px, 1e-9)))
        if moved_px < SETTLED_PX:
            break
    return Peak(T, score(cues, T), motion)


def hops(peak: Peak) -> Iterator[Array]:
    """Starts beside a peak: each shifted, and rotated so that the picture moves least."""
    for shift in HOP_M * np.vstack([np.eye(3), -np.eye(3)]):
        rotation = -np.linalg.solve(peak.motion[:3, :3], peak.motion[:3, 3:] @ shift)
        yield perturb(peak.T_camera_lidar, np.append(rotation, shift))
