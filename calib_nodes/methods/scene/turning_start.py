"""Initialises a camera from its rotations alone, if its odometry failed, as at bare walls.

A few corners show the camera's rotation even where they cannot show its translation. That gives the
time offset and the turning axis. The adjustment then searches the angle about that axis.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.robust import robust_weights
from calib_nodes.geometry.poses import (
    R_OPTICAL_FORWARD,
    kabsch,
    lengths,
    pose,
    rotation_vector,
    unit,
)
from calib_nodes.geometry.trajectory import Trajectory, covering
from calib_nodes.methods.motion.stage import UNEXPLAINED_SHARE
from calib_nodes.methods.motion.time_offset import find_time_offset
from calib_nodes.model.keyframes import STEP_RAD, Keyframe, shared_rays
from calib_nodes.rig.belief import LOOSE_DEG, LOOSE_M
from calib_nodes.rig.estimate import Estimate

MIN_CORNERS, MIN_TURNS = 5, 10
# The σ of the turning axis, as translation biases a rotation that is fitted to the rays.
AXIS_DEG = 2.0


def turning_start(
    keyframes: Sequence[Keyframe], tracks: Sequence[Trajectory], hint_s: float
) -> Estimate | None:
    """The initial T_camera_body, or None if the rotations disagree. `tracks` are the body's."""
    steps = list(_steps(keyframes))
    if not steps or not tracks:
        return None
    offset_s = find_time_offset(tracks, _paths(steps), hint_s) or hint_s
    turns = []
    for stamps_ns, rays in steps:
        if track := covering(tracks, at_ns := stamps_ns + round(offset_s * 1e9)):
            before, after = track.at(at_ns)[:, :3, :3]
            if (angle := lengths(turn := rotation_vector(before.T @ after))) > STEP_RAD / 2:
                turns.append((_turn_of_about(rays, float(angle)), turn))
    if len(turns) < MIN_TURNS:
        return None
    seen, body = np.swapaxes(turns, 0, 1)
    # A forward-facing mounting decides only the angle that the turns leave unobservable.
    vectors = np.vstack([unit(seen), R_OPTICAL_FORWARD.T]), np.vstack([unit(body), np.eye(3)])
    weights = np.ones(len(seen))
    for _ in range(3):
        R = kabsch(*vectors, np.append(weights, [1e-3] * 3))
        misses = lengths(seen - body @ R.T) / lengths(body)
        weights = robust_weights((misses / np.median(misses)) ** 2)
    if np.median(misses) > UNEXPLAINED_SHARE:
        return None
    seen = seen * weights[:, None]
    start, axis = (
        Estimate.around(pose(R), AXIS_DEG, LOOSE_M, offset_s),
        np.linalg.eigh(seen.T @ seen)[1][:, 2],
    )
    about_axis = np.pad(np.outer(axis, axis), (0, 4)) * np.radians(LOOSE_DEG) ** 2
    return replace(start, covariance=start.covariance + about_axis)


def _steps(keyframes: Sequence[Keyframe]) -> Iterator[tuple[Array, Array]]:
    """The stamps of two keyframes, and the rays (2, n, 3) to the corners that both show."""
    for before, after in pairwise(keyframes):
        ids, rays = shared_rays(before, after)
        if len(ids) >= MIN_CORNERS and after.stamp_ns > before.stamp_ns:
            yield np.array([before.stamp_ns, after.stamp_ns]), rays


def _paths(steps: Sequence[tuple[Array, Array]]) -> list[Trajectory]:
    """The camera's tracks, assuming pure rotation. A new one begins wherever a step is missing."""
    runs: list[tuple[list[int], list[Array]]] = []
    for (before_ns, after_ns), rays in steps:
        if not runs or runs[-1][0][-1] != before_ns:
            runs.append(([before_ns], [np.eye(3)]))
        runs[-1][0].append(after_ns)
        runs[-1][1].append(runs[-1][1][-1] @ kabsch(*rays))
    return [Trajectory(np.array(stamps_ns), pose(R)) for stamps_ns, R in runs]


def _turn_of_about(rays: Array, angle: float) -> Array:
    """The rotation vector from the corners that moved by about `angle`, as static points must.

    A person who follows the robot may carry most of the corners, and those hardly move in the
    image.
    """
    moves = lengths(rays[1] - rays[0]) / angle
    # A ray 45° from the axis moves by 0.7 of the angle.
    still = (moves > 0.7) & (moves < 1.3)
    return rotation_vector(kabsch(*rays[:, still if still.sum() >= MIN_CORNERS else slice(None)]))
