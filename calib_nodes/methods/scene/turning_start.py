"""A start for a camera whose odometry failed, as before bare walls: from its turns alone.

A few corners show how far the camera turned, where they cannot show its travel. That gives the
clock and the axis of the turns, and the adjustment searches the angle about that axis.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from calib_nodes.geometry.camera import ROUGH
from calib_nodes.geometry.poses import (
    R_OPTICAL_FORWARD,
    invert,
    kabsch,
    lengths,
    pose,
    rotation_vector,
    unit,
)
from calib_nodes.geometry.trajectory import Trajectory, covering
from calib_nodes.methods.motion.stage import UNEXPLAINED_SHARE
from calib_nodes.methods.motion.time_offset import find_time_offset
from calib_nodes.model.keyframes import STEP_RAD, Keyframe
from calib_nodes.rig.belief import LOOSE_DEG, LOOSE_M
from calib_nodes.rig.estimate import Estimate

MIN_CORNERS, MIN_TURNS = 5, 10
# Travel bends what is taken for a turn by about this.
AXIS_DEG = 2.0


def turning_start(
    keyframes: Sequence[Keyframe], tracks: Sequence[Trajectory], hint_s: float
) -> Estimate | None:
    """Of T_camera_body. None unless the two turn alike. `tracks` are the body's."""
    paths = _turning_paths(keyframes)
    if not paths or not tracks:
        return None
    offset_s = find_time_offset(tracks, paths, hint_s) or hint_s
    turns = []
    for path in paths:
        stamps_ns = path.stamps_ns + round(offset_s * 1e9)
        if track := covering(tracks, stamps_ns):
            both = np.array([path.T_world_sensor, track.at(stamps_ns)])
            turns.append(rotation_vector((invert(both[:, :-1]) @ both[:, 1:])[..., :3, :3]))
    seen, body = np.concatenate([np.zeros((2, 0, 3)), *turns], axis=1)
    seen, body = (each[lengths(body) > STEP_RAD / 2] for each in (seen, body))
    if len(body) < MIN_TURNS:
        return None
    # The usual mounting only settles what the turns leave open.
    R = kabsch(
        np.vstack([unit(seen), 0.01 * R_OPTICAL_FORWARD.T]), np.vstack([unit(body), np.eye(3)])
    )
    if np.median(lengths(seen - body @ R.T) / lengths(body)) > UNEXPLAINED_SHARE:
        return None
    start, axis = (
        Estimate.around(pose(R), AXIS_DEG, LOOSE_M, offset_s),
        np.linalg.eigh(seen.T @ seen)[1][:, 2],
    )
    about_axis = np.pad(np.outer(axis, axis), (0, 4)) * np.radians(LOOSE_DEG) ** 2
    return replace(start, covariance=start.covariance + about_axis)


def _turning_paths(keyframes: Sequence[Keyframe]) -> list[Trajectory]:
    """As if the camera only turned. A new path begins where too few corners were followed."""
    runs = [[(each.stamp_ns, np.eye(3))] for each in keyframes[:1]]
    for before, after in pairwise(keyframes):
        _, old, new = np.intersect1d(before.ids, after.ids, True, return_indices=True)
        if len(old) < MIN_CORNERS or after.stamp_ns <= before.stamp_ns:
            runs.append([(after.stamp_ns, np.eye(3))])
        else:
            rays = before.lens.unproject(np.array([before.pixels[old], after.pixels[new]]), ROUGH)
            runs[-1].append((after.stamp_ns, runs[-1][-1][1] @ kabsch(*rays)))
    return [
        Trajectory(np.array([stamp for stamp, _ in run]), pose([R for _, R in run]))
        for run in runs
        if len(run) > 1
    ]
