"""Priors on what a 2D lidar cannot observe: the floor is level, and the walls are upright."""

import numpy as np

from calib_nodes.estimation.factors import Blocks, Linearization
from calib_nodes.geometry.poses import cross, tangents
from calib_nodes.model.planes import PLANES, Planes
from calib_nodes.model.spline import Spline
from calib_nodes.model.walls import UP

# The σ of the base's tilt and height, the time between their samples, and the σ of a wall's lean.
TILT_RAD, HEIGHT_M, STEP_S, LEAN_RAD = np.radians(0.3), 0.002, 1 / 30, np.radians(0.5)


def on_level_floor(spline: Spline) -> Linearization:
    """`r` is the body's z axis along the world's x and y, and its height."""
    poses = spline.at(np.arange(0, spline.duration_s, STEP_S))
    up, sigmas = poses.R[:, :, 2], np.array([TILT_RAD, TILT_RAD, HEIGHT_M])
    by_pose = np.zeros((len(up), 3, 6))
    by_pose[:, :2, :3], by_pose[:, 2, 5] = cross(up[:, None], np.eye(3)[:2]), 1.0
    errors = np.column_stack([up[:, :2], poses.positions[:, 2]])
    return Linearization((errors / sigmas).ravel(), poses.jacobians(by_pose / sigmas[:, None]))


def upright(planes: Planes) -> Linearization:
    """`r` is each normal along the world's z."""
    by_step = np.column_stack([np.zeros(len(planes)), tangents(planes.normals) @ UP])
    jacobian = Blocks(np.arange(len(planes)), by_step / LEAN_RAD, len(planes))
    return Linearization(planes.normals @ UP / LEAN_RAD, {PLANES: jacobian})
