"""A start for a camera whose odometry failed, as before bare walls: from its turns alone.

A few corners show how far the camera turned, where they cannot show its travel. That gives the
clock and the axis of the turns, and the adjustment searches the angle about that axis.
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
# Travel bends what is taken for a turn by about this.
AXIS_DEG = 2.0


def turning_start(
    keyframes: Sequence[Keyframe], tracks: Sequence[Trajectory], hint_s: float
) -> Estimate | None:
    """Of T_camera_body. None unless the two turn alike. `tracks` are the body's."""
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
    # The usual mounting only settles what the turns leave open.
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
    """As if the camera only turned. A new path begins wherever a step is missing."""
    runs: list[tuple[list[int], list[Array]]] = []
    for (before_ns, after_ns), rays in steps:
        if not runs or runs[-1][0][-1] != before_ns:
            runs.append(([before_ns], [np.eye(3)]))
        runs[-1][0].append(after_ns)
        runs[-1][1].append(runs[-1][1][-1] @ kabsch(*rays))
    return [Trajectory(np.array(stamps_ns), pose(R)) for stamps_ns, R in runs]


def _turn_of_about(rays: Array, angle: float) -> Array:
    """The turn that the corners show which moved by about this angle, as still things must.

    Someone who follows the robot may hold most of the corners, and stays in the view.
    """
    moves = lengths(rays[1] - rays[0]) / angle
    # A ray 45° from the axis moves by 0.7 of the angle.
    still = (moves > 0.7) & (moves < 1.3)
    return rotation_vector(kabsch(*rays[:, still if still.sum() >= MIN_CORNERS else slice(None)]))
