"""A prior on the trajectory's accelerations, which carries it where the sensors see too little."""

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.bundle import Band
from calib_nodes.estimation.factors import Linearization
from calib_nodes.estimation.variables import Key
from calib_nodes.model.spline import (
    POSITION_STEP_S,
    POSITIONS,
    ROTATION_STEP_S,
    ROTATIONS,
    Spline,
)

# 1σ. A vibration of 0.1° at 10 Hz gives the first, and a hand or a car's brakes the second.
ANGULAR_RAD_S2, LINEAR_M_S2 = 5.0, 1.5


def smoothness(spline: Spline) -> list[Linearization]:
    """`r` is each second difference of the control points, over its σ."""
    turns, shifts = spline.control_turns(), np.diff(spline.positions, axis=0)
    return [
        _rows(ROTATIONS, turns, ANGULAR_RAD_S2 * ROTATION_STEP_S**2),
        _rows(POSITIONS, shifts, LINEAR_M_S2 * POSITION_STEP_S**2),
    ]


def _rows(key: Key, steps: Array, sigma: float) -> Linearization:
    count = len(steps) - 1
    values = np.tile(np.kron([1, -2, 1], np.eye(3)), (count, 1)) / sigma
    return Linearization(
        np.diff(steps, axis=0).ravel() / sigma, {key: Band(3 * np.arange(count).repeat(3), values)}
    )
