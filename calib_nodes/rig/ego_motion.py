"""A lone sweep may have been taken on the move, and nothing in it tells.

Vehicles cover about their scene's range in a second. So a delay between the sweep and the image,
and the sweep's own duration, move the cloud by a share of that range.
"""

import numpy as np

from calib_nodes.arrays import Array

# How far a vehicle's image may be from its cloud, and how long a 10 Hz sweep takes.
DELAY_S, SWEEP_S = 0.01, 0.1
# On a slope, or with the lidar tilted.
CLIMB_SHARE = 0.3


def delay_errors(T_camera_lidar: Array, range_m: float) -> Array:
    """(6, 3): what 1σ of the delay does to the pose, along each of the lidar's axes."""
    shifts = T_camera_lidar[:3, :3] * [1, 1, CLIMB_SHARE] * DELAY_S * range_m
    return np.vstack([np.zeros((3, 3)), shifts])


def skew_jacobian(points: Array, range_m: float) -> Array:
    """(n, 3, 2): how 1σ of level speed moves the points of one camera's view within the sweep."""
    bearings = points[:, 0] + 1j * points[:, 1]
    turns = np.angle(bearings * np.conj(np.sum(bearings / np.abs(bearings)))) / (2 * np.pi)
    return turns[:, None, None] * np.eye(3, 2) * SWEEP_S * range_m
