"""Pairs of vectors that both sensors saw, and the rotation that aligns them.

A turning window gives a pair of rotation axes, and a straight one a pair of directions.
"""

from dataclasses import dataclass, replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import kabsch, rotation_vector, unit
from calib_nodes.methods.mirroring import MIRROR
from calib_nodes.methods.motion.settings import MotionSettings
from calib_nodes.methods.motion.windows import Windows

AGREE_RAD = np.radians(5.0)
DRAWS = 200
# The weight of `R_default`. It decides only an angle that the pairs leave unconstrained.
DEFAULT_WEIGHT = 1e-3
MIN_STRAIGHT_WINDOWS = 2
# The data is mirrored if mirroring cuts the cost to below `MIRRORED_COST` times its value. The test
# needs `MIRROR_PAIRS` pairs and an RMS error above `LEVEL_RAD`, which is more than a lever arm and
# a little sway explain.
MIRRORED_COST, MIRROR_PAIRS, LEVEL_RAD = 0.4, 12, np.radians(3.0)


@dataclass(frozen=True, eq=False)
class Pairs:
    stamps_ns: Array
    turning: Array
    lidar: Array
    camera: Array
    weights: Array

    @property
    def axis_count(self) -> int:
        return int(self.turning.sum())

    @property
    def direction_count(self) -> int:
        return int((~self.turning).sum())


def motion_pairs(windows: Windows, time_offset_s: float, settings: MotionSettings) -> Pairs:
    lidar, camera = windows.lidar_motion(time_offset_s), windows.camera_motion
    lidar_turns, camera_turns = (rotation_vector(motion[:, :3, :3]) for motion in (lidar, camera))
    angles = np.linalg.norm(lidar_turns, axis=1)
    travel_m = np.linalg.norm(lidar[:, :3, 3], axis=1)
    turning = angles > np.radians(settings.turn_deg)
    moving = travel_m > settings.travel_m
    straight = moving & (angles < np.radians(settings.straight_deg_per_m) * travel_m)
    if straight.sum() < MIN_STRAIGHT_WINDOWS:
        # The lever arm biases directions in a turn, but they suffice as an initial value.
        straight = moving
    # Both sensors rotate by the same angle, so any difference measures the odometries' error.
    error_rad = np.abs(angles - np.linalg.norm(camera_turns, axis=1))
    quality = 1 / (1 + (error_rad / max(2 * float(np.median(error_rad)), 1e-5)) ** 2)
    return Pairs(
        np.concatenate([windows.spans_ns[turning, 0], windows.spans_ns[straight, 0]]),
        np.repeat([True, False], [turning.sum(), straight.sum()]),
        unit(np.vstack([lidar_turns[turning], lidar[straight, :3, 3]])),
        unit(np.vstack([camera_turns[turning], camera[straight, :3, 3]])),
        np.concatenate(
            [_shares((quality * angles)[turning]), _shares((quality * travel_m)[straight])]
        ),
    )


def align(pairs: Pairs, R_default: Array, trim_share: float) -> tuple[Array, Array]:
    """R_camera_lidar by weighted, trimmed Kabsch, and the mask of inlier pairs.

    Trimming alone fails if outliers bias the first fit. So it starts, as in RANSAC, from the best
    of many fits to two random pairs.
    """

    def solved(members: Array) -> Array:
        weights = np.append(_shares(pairs.weights[members]), [DEFAULT_WEIGHT] * 3)
        camera = np.vstack([pairs.camera[members], R_default.T])
        return kabsch(camera, np.vstack([pairs.lidar[members], np.eye(3)]), weights)

    def chords(R: Array) -> Array:
        return np.linalg.norm(pairs.lidar @ R.T - pairs.camera, axis=1)

    random = np.random.default_rng(0)
    kinds = [np.flatnonzero(kind) for kind in (pairs.turning, ~pairs.turning) if kind.any()]
    draws = np.stack([random.choice(kind, DRAWS) for kind in (kinds[0], kinds[-1])], axis=1)
    R = min(map(solved, draws), key=lambda R: pairs.weights @ np.minimum(chords(R), AGREE_RAD) ** 2)
    for _ in range(3):
        angles, kept = chords(R), np.zeros(len(pairs.weights), bool)
        for kind in kinds:
            agreeing = kind[angles[kind] < max(2 * AGREE_RAD, 1.01 * angles[kind].min())]
            kept[agreeing] = angles[agreeing] <= np.quantile(angles[agreeing], 1 - trim_share)
        R = solved(np.flatnonzero(kept))
    return R, kept


def fits_better_mirrored(pairs: Pairs, R: Array, trim_share: float) -> bool:
    """Whether mirrored camera vectors fit clearly better. Planar motion fits both equally well."""

    def cost(pairs: Pairs, R: Array) -> float:
        chords = np.linalg.norm(pairs.lidar @ R.T - pairs.camera, axis=1)
        return float(pairs.weights @ np.minimum(chords, 4 * AGREE_RAD) ** 2)

    if len(pairs.weights) < MIRROR_PAIRS or cost(pairs, R) < LEVEL_RAD**2:
        return False
    # A mirror also reverses the sense of every turn.
    other = replace(pairs, camera=pairs.camera * MIRROR * np.where(pairs.turning, -1, 1)[:, None])
    return cost(other, align(other, R, trim_share)[0]) < MIRRORED_COST * cost(pairs, R)


def _shares(weights: Array) -> Array:
    return weights / max(float(weights.sum()), 1e-30)
