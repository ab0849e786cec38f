"""Priors on the trajectory. They constrain it where the sensors see little."""

from collections.abc import Mapping, Sequence

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.bundle import Band
from calib_nodes.estimation.factors import Linearization
from calib_nodes.estimation.robust import robust_weights
from calib_nodes.estimation.variables import Key
from calib_nodes.geometry.poses import dots
from calib_nodes.model.spline import POSITION_STEP_S, POSITIONS, ROTATION_STEP_S, ROTATIONS, Spline

# The σ of the accelerations. A vibration of 0.1° at 10 Hz gives the angular one, and hand-held
# motion or a car's braking the linear one.
ANGULAR_RAD_S2, LINEAR_M_S2 = 5.0, 1.5
# The σ of the path's deviation from the odometry over `ODOMETRY_S`. For the position, it is
# multiplied by the scene's range.
ODOMETRY_S, ODOMETRY_RAD = 0.4, np.radians(3.0)
GAUGE_SIGMA = 1e-4


def smoothness(spline: Spline, measured: Sequence[Mapping[Key, Array]] = ()) -> list[Linearization]:
    """`r` is each second difference of the control points, divided by its σ.

    It is left out at the knots that an IMU has `measured`. There it would pull the lever arm toward
    the point of the rig that accelerates least.
    """
    step_s, rows = spline.position_step_s, []
    # Scale σ with the knots' density, so that the prior on a slow motion stays the same.
    linear_m_s2 = LINEAR_M_S2 * (POSITION_STEP_S / step_s) ** 0.5
    for key, steps, sigma in (
        (ROTATIONS, spline.control_turns(), ANGULAR_RAD_S2 * ROTATION_STEP_S**2),
        (POSITIONS, np.diff(spline.positions, axis=0), linear_m_s2 * step_s**2),
    ):
        sigmas = np.full(len(steps) - 1, sigma)
        for knots in measured:
            sigmas[knots[key]] = np.inf
        rows.append(_rows(key, np.diff(steps, axis=0), np.array([1.0, -2.0, 1.0]), sigmas))
    return rows


def near_odometry(spline: Spline, odometry: Spline, range_m: float) -> list[Linearization]:
    """`r` is the control points' motion over `ODOMETRY_S`, minus the odometry's.

    It holds the path only where the planes do not, as along a bare corridor. It must be far looser
    than the odometry's noise, because the odometry used the same returns and has a steady bias.
    """
    turns = np.cumsum(spline.control_turns() - odometry.control_turns(), axis=0)
    shifts, rows = spline.positions - odometry.positions, []
    for key, gaps, step_s, sigma in (
        (ROTATIONS, np.vstack([np.zeros(3), turns]), ROTATION_STEP_S, ODOMETRY_RAD),
        (POSITIONS, shifts, spline.position_step_s, ODOMETRY_RAD * range_m),
    ):
        apart = round(ODOMETRY_S / step_s)
        errors = gaps[apart:] - gaps[:-apart]
        # Weight it robustly, as an odometry can slide along a bare corridor.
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
    """Whitened rows. Error k is `stencil` applied to the control points k, k + 1, and so on."""
    weights = np.broadcast_to(1 / np.asarray(sigmas), len(errors)).repeat(3)
    values = np.tile(np.kron(stencil, np.eye(3)), (len(errors), 1)) * weights[:, None]
    first = 3 * np.arange(len(errors)).repeat(3)
    return Linearization(errors.ravel() * weights, {key: Band(first, values)})
