"""Removes from the segments' factors the false information that noise gives on an IMU's pose.

On a smooth, level floor, noise in the trajectory's tilt looks like real rocking. In 20 s it seems
to give the height to 0.5 m, and a lone gyro's yaw to 8-15°. The longest drive halves those.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.estimation.problem import Solution
from calib_nodes.rig.imu_model import BIASES
from calib_nodes.rig.keys import POSE

# An angle or an offset with a larger σ is treated as unobservable, or open.
OPEN_RAD, OPEN_M = np.radians(2.0), 0.15
# An error of this many radians or metres leaves no information.
UNBOUNDED = 100.0


def open_axes(covariance: Array, limit: float) -> Array:
    """The principal axes whose σ exceeds `limit`, as columns."""
    variances, axes = np.linalg.eigh(covariance)
    return axes[:, variances > limit**2]


def without_open_axes(factors: Sequence[LinearFactor], solution: Solution) -> list[LinearFactor]:
    """`solution` must come from these factors. With no open axis, they are returned unchanged."""
    found = list(factors)
    for key in (POSE.of(each.sensor) for each in solution.values if each.kind == BIASES.kind):
        own = solution.covariance(key)
        turns, shifts = open_axes(own[:3, :3], OPEN_RAD), open_axes(own[3:, 3:], OPEN_M)
        if (axes := block_diag(turns, shifts)).size:
            found = [
                f.with_error(f.jacobians[key] @ axes * UNBOUNDED) if key in f.about else f
                for f in found
            ]
    return found
