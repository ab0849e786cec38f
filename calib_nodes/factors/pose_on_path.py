"""A given path's poses against the spline: `Log(R(t) R_pathᵀ)`, and `s p(t) - p_path`."""

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import Linearization
from calib_nodes.estimation.variables import Key, Values
from calib_nodes.geometry.poses import rotation_vector
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.model.spline import Spline

# s: what the path gives for a metre.
PATH_SCALE = Key("scale", "path")


def poses_on_path(
    spline: Spline, path: Trajectory, values: Values, sigmas: Array
) -> list[Linearization]:
    """The rotations' rows and the positions', with these two σ."""
    poses, T, scale = (
        spline.at(spline.seconds(path.stamps_ns)),
        path.T_world_sensor,
        values[PATH_SCALE],
    )
    turns = rotation_vector(poses.R @ T[:, :3, :3].swapaxes(1, 2))
    shifts = scale * poses.positions - T[:, :3, 3]
    found = []
    for errors, by_pose, by_scale, sigma in (
        (turns, np.eye(3, 6), 0 * turns, sigmas[0]),
        (shifts, scale * np.eye(3, 6, 3), poses.positions, sigmas[1]),
    ):
        jacobians = poses.jacobians(np.broadcast_to(by_pose / sigma, (len(errors), 3, 6)))
        by_scale = by_scale.reshape(-1, 1) / sigma
        found.append(Linearization(errors.ravel() / sigma, {**jacobians, PATH_SCALE: by_scale}))
    return found
