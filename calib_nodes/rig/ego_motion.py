"""The errors from unknown vehicle motion during a single sweep, which the sweep cannot reveal.

A vehicle typically travels about its scene's range in one second. So the delay between the sweep
and the image, and the sweep's own duration, shift the points by a fraction of that range.
"""

import numpy as np

from calib_nodes.arrays import Array

# The 1σ delay between a vehicle's image and its cloud, and the duration of a 10 Hz sweep.
DELAY_S, SWEEP_S = 0.01, 0.1
# The speed along the lidar's z as a fraction of the horizontal, on a slope or with a tilted lidar.
CLIMB_SHARE = 0.3


def delay_errors(T_camera_lidar: Array, range_m: float) -> Array:
    """(6, 3): the pose error from a 1σ delay, for travel along each of the lidar's axes."""
    shifts = T_camera_lidar[:3, :3] * [1, 1, CLIMB_SHARE] * DELAY_S * range_m
    return np.vstack([np.zeros((3, 3)), shifts])


def skew_jacobian(points: Array, range_m: float) -> Array:
    """(n, 3, 2): the motion skew of the points in one camera's view, for a 1σ speed along the
    lidar's x and y."""
    bearings = points[:, 0] + 1j * points[:, 1]
    turns = np.angle(bearings * np.conj(np.sum(bearings / np.abs(bearings)))) / (2 * np.pi)
    return turns[:, None, None] * np.eye(3, 2) * SWEEP_S * range_m
