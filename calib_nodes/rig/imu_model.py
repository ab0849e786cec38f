"""An IMU's own errors: `measured = (I + G) true + bias`, for the gyro and the accelerometer."""

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.variables import Key, Prior

GRAVITY_M_S2 = 9.80665
# The gyro's three in rad/s, then the accelerometer's in m/s².
BIASES = Key("biases", "imu")
# The terms of G, by `GYRO_TERMS` and `ACCEL_TERMS`.
GYRO_GAINS, ACCEL_GAINS = Key("gyro gains", "imu"), Key("accelerometer gains", "imu")

# The diagonal comes first.
_ELEMENTS = np.eye(9).reshape(9, 3, 3)[[0, 4, 8, 1, 2, 5, 3, 6, 7]]
# The gyro's axes define the IMU's frame, so its G is symmetric: it holds no rotation.
GYRO_TERMS = np.maximum(_ELEMENTS, _ELEMENTS.swapaxes(1, 2))[:6]
ACCEL_TERMS = _ELEMENTS

# A MEMS part's gains are good to about 1%, and its axes are square to about 0.1°.
GAIN_SIGMAS = [0.01] * 3 + [0.002] * 6
IMU_PRIORS = {
    BIASES: Prior([0.1] * 3 + [0.3] * 3),
    GYRO_GAINS: Prior(GAIN_SIGMAS[: len(GYRO_TERMS)]),
    ACCEL_GAINS: Prior(GAIN_SIGMAS),
}
# 1σ of how far the biases wander from their mean in a minute or two.
WANDER_SIGMAS = np.repeat([3e-4, 5e-3], 3)
# A cheap part's white noise, in rad/s/√Hz and m/s²/√Hz. The data's own is estimated from here.
USUAL_NOISE = np.array([3e-4, 3e-3])


def gain_matrix(gains: Array, terms: Array) -> Array:
    """I + G."""
    return np.eye(3) + np.tensordot(gains, terms, 1)
