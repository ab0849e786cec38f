"""What is assumed of the trajectory itself. It carries the path where the sensors see little."""

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.bundle import Band
from calib_nodes.estimation.factors import Linearization
from calib_nodes.estimation.robust import robust_weights
from calib_nodes.estimation.variables import Key
from calib_nodes.geometry.poses import dots
from calib_nodes.model.spline import POSITION_STEP_S, POSITIONS, ROTATION_STEP_S, ROTATIONS, Spline

# 1σ. A vibration of 0.1° at 10 Hz gives the first, and a hand or a car's brakes the second.
ANGULAR_RAD_S2, LINEAR_M_S2 = 5.0, 1.5
# How far the path may leave the odometry over this long: in position, this times the scene's range.
ODOMETRY_S, ODOMETRY_RAD = 0.4, np.radians(3.0)
GAUGE_SIGMA = 1e-4


def smoothness(spline: Spline) -> list[Linearization]:
    """`r` is each second difference of the control points, over its σ."""
    turns, shifts = spline.control_turns(), np.diff(spline.positions, axis=0)
    bend = np.array([1.0, -2.0, 1.0])
    return [
        _rows(ROTATIONS, np.diff(turns, axis=0), bend, ANGULAR_RAD_S2 * ROTATION_STEP_S**2),
        _rows(POSITIONS, np.diff(shifts, axis=0), bend, LINEAR_M_S2 * POSITION_STEP_S**2),
    ]


def near_odometry(spline: Spline, odometry: Spline, range_m: float) -> list[Linearization]:
    """`r` is how far each motion of the control points differs from the odometry's.

    It only holds the path where the planes do not, as along a bare corridor. It must be far looser
    than the odometry's noise: that has used the same returns, and errs alike all the way.
    """
    turns = np.cumsum(spline.control_turns() - odometry.control_turns(), axis=0)
    rows = []
    for key, gaps, step_s, sigma in (
        (ROTATIONS, np.vstack([np.zeros(3), turns]), ROTATION_STEP_S, ODOMETRY_RAD),
        (POSITIONS, spline.positions - odometry.positions, POSITION_STEP_S, ODOMETRY_RAD * range_m),
    ):
        apart = round(ODOMETRY_S / step_s)
        errors = gaps[apart:] - gaps[:-apart]
        # An odometry can slide, as along a bare corridor.
        sigmas = sigma / np.sqrt(robust_weights(dots(errors, errors) / (3 * sigma**2)))
        rows.append(_rows(key, errors, np.diff(np.eye(apart + 1)[[0, -1]], axis=0)[0], sigmas))
    return rows


def gauge(spline: Spline) -> Linearization:
    """Nothing measures the world's own frame, so the mean step of the control points is zero."""
    jacobians = {
        key: np.tile(np.eye(6, 3, -first), size // 3) * 3 / (size * GAUGE_SIGMA)
        for first, (key, size) in zip((0, 3), spline.sizes.items(), strict=True)
    }
    return Linearization(np.zeros(6), jacobians)


def _rows(key: Key, errors: Array, stencil: Array, sigmas: Array | float) -> Linearization:
    """Error k is the stencil's sum over the control points from k on."""
    weights = np.broadcast_to(1 / np.asarray(sigmas), len(errors)).repeat(3)
    values = np.tile(np.kron(stencil, np.eye(3)), (len(errors), 1)) * weights[:, None]
    first = 3 * np.arange(len(errors)).repeat(3)
    return Linearization(errors.ravel() * weights, {key: Band(first, values)})
