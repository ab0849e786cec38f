"""Linear factors as `Observation` messages, and back.

The pose and the clock are the message's seven axes. Every other variable of the rig is one of its
shared errors, by name, in units of its prior's σ and linearised about zero.
"""

from collections.abc import Sequence

import numpy as np
from lidar_camera_calib import msg

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.estimation.variables import Key, Noise
from calib_nodes.nodes.support.messages import floats, transform_matrix, transform_message
from calib_nodes.rig.camera_model import CAMERA_PRIORS
from calib_nodes.rig.estimate import STATE_SIZE, TIME, Estimate
from calib_nodes.rig.keys import CLOCK, POSE
from calib_nodes.rig.lidar_model import LIDAR_PRIORS

SIGMAS = {key: np.ravel(prior.sigma) for key, prior in (CAMERA_PRIORS | LIDAR_PRIORS).items()}
NAMES = {key: f"{key.sensor}/{key.kind}" for key in SIGMAS}
KEYS = {name: key for key, name in NAMES.items()}


def estimate_message(estimate: Estimate) -> msg.Estimate:
    return msg.Estimate(
        target_from_source=transform_message(estimate.T_target_source),
        time_offset_s=float(estimate.time_offset_s),
        covariance=floats(estimate.covariance),
    )


def observation_message(factor: LinearFactor, stage: str, about: Estimate) -> msg.Observation:
    residuals, jacobians = factor.linearize(about.values)
    axes = np.zeros((len(residuals), STATE_SIZE))
    axes[:, :TIME], axes[:, TIME:] = jacobians.get(POSE, 0.0), jacobians.get(CLOCK, 0.0)
    return msg.Observation(
        kind=stage,
        group=stage,
        about=estimate_message(about),
        residuals=floats(residuals),
        jacobian=_matrix_message(axes),
        shared=[
            _matrix_message(J * SIGMAS[key][: J.shape[1]], NAMES[key])
            for key, J in jacobians.items()
            if key in NAMES
        ],
    )


def factors_from(messages: Sequence[msg.Observation], run: int) -> tuple[LinearFactor, ...]:
    """A shared error that is not a rig variable belongs to its sender alone, with a unit prior."""
    factors = [_factor(message, str(run)) for message in messages if len(message.residuals)]
    sizes = sorted((J.shape[1], key) for factor in factors for key, J in factor.jacobians.items())
    own = {key: size for size, key in sizes if key.sensor == str(run)}
    return (*factors, *(LinearFactor({}, np.zeros(n), {key: np.eye(n)}) for key, n in own.items()))


def _factor(message: msg.Observation, sender: str) -> LinearFactor:
    def values(matrix: msg.Matrix) -> Array:
        return np.reshape(matrix.values, (len(message.residuals), matrix.columns))

    T, offset_s = transform_matrix(message.about.target_from_source), message.about.time_offset_s
    axes = zip((POSE, CLOCK), np.split(values(message.jacobian), [TIME], axis=1), strict=True)
    jacobians = {key: J for key, J in axes if J.any()}
    for matrix in message.shared:
        key = KEYS.get(matrix.name, Key(matrix.name, sender))
        jacobians[key] = values(matrix) / SIGMAS.get(key, np.ones(1))[: matrix.columns]
    noise = Noise(message.kind, least_scale=1.0) if message.block else None
    about = {POSE: T, CLOCK: np.array([offset_s])}
    return LinearFactor(about, np.array(message.residuals), jacobians, noise, message.block)


def _matrix_message(values: Array, name: str = "") -> msg.Matrix:
    return msg.Matrix(name=name, columns=values.shape[1], values=floats(values))
