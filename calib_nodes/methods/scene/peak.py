"""Climbs the cues' score, and measures how far the parts of the picture agree on its peak."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import difference, perturb, perturbation_jacobian, transform, unit
from calib_nodes.methods.scene.cues import PIXELS_PER_BLUR, Cue

TILES = (10, 6)
PROBES = 40
# Probes move the picture by about this share of the blur, and go no farther than these.
PROBE_BLURS = 0.5
PROBE_LIMITS = np.array([np.radians(2.0)] * 3 + [0.15] * 3)
MAX_STEP_PROBES = 2.5
HOP_M = 0.06


@dataclass(frozen=True, eq=False)
class Peak:
    T_camera_lidar: Array
    score: float
    # 6x6, from the scatter of the tiles' own slopes.
    information: Array
    # Over all cues: the angle by which the points move for a unit step of each axis.
    motion: Array


def score(cues: Sequence[Cue], T_camera_lidar: Array) -> float:
    return sum(float(cue.looked_up(T_camera_lidar) @ cue.weights) for cue in cues)


def climb(cues: Sequence[Cue], T: Array, T_guess: Array, guess_sigmas: Array, rounds: int) -> Peak:
    """Each round fits a paraboloid to probes about the estimate, and steps toward its top."""
    tiles = [_tiles(cue.pixels(T)) + number * np.prod(TILES) for number, cue in enumerate(cues)]
    motion = _motion(cues, T)
    probe_rad = PROBE_BLURS * PIXELS_PER_BLUR * cues[0].pixel_rad
    limits = np.minimum(PROBE_LIMITS, guess_sigmas)
    # Steps of this basis all move the picture alike, so that weak directions are probed as well.
    basis = np.linalg.inv(np.linalg.cholesky(motion / probe_rad**2 + np.diag(limits**-2.0))).T
    probes = np.sqrt(3) * unit(np.random.default_rng(0).standard_normal((PROBES, 6)))
    rows, columns = np.triu_indices(6)
    squares = probes[:, rows] * probes[:, columns]
    prior = basis.T @ np.diag(guess_sigmas**-2.0)

    def by_tile(at: Array) -> Array:
        parts = np.concatenate([cue.looked_up(at) * cue.weights for cue in cues])
        return np.bincount(np.concatenate(tiles), parts)

    for _ in range(rounds):
        ahead, behind = (
            np.array([by_tile(perturb(T, way * basis @ p)) for p in probes]) for way in (1, -1)
        )
        slopes = np.linalg.lstsq(probes, (ahead - behind) / 2, rcond=None)[0]
        bend = np.zeros((6, 6))
        drop = score(cues, T) - (ahead + behind).sum(axis=1) / 2
        bend[rows, columns] = np.linalg.lstsq(squares, drop, rcond=None)[0]
        strengths, directions = np.linalg.eigh(bend + bend.T)
        bend = directions * strengths.clip(0.02 * np.abs(strengths).max() + 1e-9) @ directions.T
        scatter = slopes @ slopes.T + 1e-12 * np.eye(6)
        # In units of likelihood: the score's bend, weighed by how much its tiles disagree.
        weight = np.trace(bend) / np.trace(scatter)
        pull = weight * slopes.sum(axis=1) - prior @ difference(T, T_guess)
        step = np.linalg.solve(weight * bend + prior @ basis, pull)
        T = perturb(
            T, basis @ step * min(1.0, MAX_STEP_PROBES / max(float(np.linalg.norm(step)), 1e-9))
        )
        if np.linalg.norm(step) < 0.03:
            break
    to_probes = np.linalg.inv(basis)
    information = to_probes.T @ bend @ np.linalg.solve(scatter, bend) @ to_probes
    return Peak(T, score(cues, T), information, motion)


def hops(peak: Peak) -> Iterator[Array]:
    """Starts beside a peak: each shifted, and turned so that the picture moves least."""
    for shift in HOP_M * np.vstack([np.eye(3), -np.eye(3)]):
        turn = -np.linalg.solve(peak.motion[:3, :3], peak.motion[:3, 3:] @ shift)
        yield perturb(peak.T_camera_lidar, np.append(turn, shift))


def _tiles(pixels: Array) -> Array:
    """Tiles that hold about as many points each."""
    ranks = np.argsort(np.argsort(pixels, axis=0), axis=0) * TILES // len(pixels)
    return ranks[:, 0] * TILES[1] + ranks[:, 1]


def _motion(cues: Sequence[Cue], T: Array) -> Array:
    points = np.vstack([cue.points[:: len(cue.points) // 1000 + 1] for cue in cues]).astype(float)
    seen = transform(T, points)
    across = np.eye(3) - unit(seen)[:, :, None] * unit(seen)[:, None, :]
    slopes = across @ perturbation_jacobian(T, points) / np.linalg.norm(seen, axis=1)[:, None, None]
    return np.einsum("nki,nkj->ij", slopes, slopes) / len(points)
