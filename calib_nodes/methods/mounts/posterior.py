"""Joins the equations with what is known beforehand, and solves them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.estimation.observability import observable_projector
from calib_nodes.estimation.problem import Problem
from calib_nodes.estimation.variables import Key, Prior, Values
from calib_nodes.geometry.poses import unit
from calib_nodes.methods.mounts.drift import Drift
from calib_nodes.methods.mounts.equations import Equations
from calib_nodes.methods.mounts.rig import RING_SIGMAS, Rig
from calib_nodes.rig.estimate import Estimate

# The mounts' variable is their step from their priors' centres.
MOUNTS, RINGS, DRIFT = Key("mounts"), Key("ring errors"), Key("drift")
LEARNING_STEPS = 4
# 1σ of what is held at zero: in metres, and as a share of the rings' own σ.
RIGID_ROTATION_M, SHARED_BY_RINGS = 1e-4, 0.003


@dataclass(frozen=True, eq=False)
class Posterior:
    rig: Rig
    # Of all the mounts' axes together.
    covariance: Array
    # The longest move of any such axis in this step, in its σ.
    step_sigmas: float


def improve(rig: Rig, equations: Equations, priors: Sequence[Estimate], learn: bool) -> Posterior:
    """Solves one linearisation. With `learn`, the drift's prior is fitted to the data first."""
    prior_sigmas = np.concatenate([prior.sigmas for prior in priors])
    gaps = [mount.minus(prior) for mount, prior in zip(rig.mounts, priors, strict=True)]
    start = {
        MOUNTS: np.concatenate(gaps),
        RINGS: rig.ring_errors.ravel(),
        DRIFT: rig.drift.values.ravel(),
    }
    information, gradients = _observable(equations, prior_sigmas)
    returns = LinearFactor.from_information(start, information, gradients.sum(axis=0))
    gauges = [_no_shared_ring_error(rig), _no_rigid_rotation(rig)]
    plain = {MOUNTS: Prior(prior_sigmas), RINGS: Prior(RING_SIGMAS)}

    drift, excess = rig.drift.stiff(), 1.0
    for remaining in reversed(range(1 + learn * LEARNING_STEPS)):
        factors = [returns.scaled(excess**-0.5), _drift_prior(drift), *gauges]
        solution = Problem(factors, plain).solve(start, max_iterations=1, least_iterations=1)
        covariance = solution.covariance(*start)
        if remaining == LEARNING_STEPS:
            excess = _excess_variance(information, gradients, covariance)
        elif remaining:
            drift = drift.relearnt(solution.values[DRIFT], solution.covariance(DRIFT))

    # Each surface's influence on the mounts. Their scatter holds whatever the model leaves out.
    influences = gradients @ covariance[:, : len(prior_sigmas)] / excess
    covariance = solution.covariance(MOUNTS) + influences.T @ influences
    step = _step(start, solution.values)
    step_sigmas = float(np.max(np.abs(step[: len(covariance)]) / np.sqrt(np.diag(covariance))))
    return Posterior(replace(rig, drift=drift).moved(step), covariance, step_sigmas)


def _step(start: Values, end: Values) -> Array:
    return np.concatenate([end[key] - value for key, value in start.items()])


def _at_zero(key: Key, rows: Array) -> LinearFactor:
    return LinearFactor({}, np.zeros(rows.shape[0]), {key: rows})


def _drift_prior(drift: Drift) -> LinearFactor:
    return _at_zero(DRIFT, block_diag(*[np.linalg.cholesky(prior).T for prior in drift.priors]))


def _no_rigid_rotation(rig: Rig) -> LinearFactor:
    """Forbids a drift that rotates the whole path: on level ground, that is a wrong boresight."""
    knots, axes = rig.drift.knots, list(rig.drift.axes)
    places = rig.platform.path.at((knots.numbers - 1) * knots.step_ns)[:, :3, 3]
    rotations = np.zeros((3, 6, len(knots)))
    rotations[:, 3:] = np.cross(np.eye(3)[:, None], places - places.mean(axis=0)).swapaxes(1, 2)
    return _at_zero(DRIFT, unit(rotations[:, axes].reshape(3, -1)) / RIGID_ROTATION_M)


def _no_shared_ring_error(rig: Rig) -> LinearFactor:
    """Small patches cannot show what all rings share, and noise would drive it."""
    lidars, count = rig.ring_errors.shape[:2]
    means = np.kron(np.eye(lidars), np.arange(count) < count - 1) / np.sqrt(count)
    return _at_zero(RINGS, np.kron(means, np.diag(1 / RING_SIGMAS)) / SHARED_BY_RINGS)


def _observable(equations: Equations, prior_sigmas: Array) -> tuple[Array, Array]:
    """The information and the gradients, with nothing left in unobservable directions."""
    mounts, noise = slice(len(prior_sigmas)), equations.noise_information
    information, gradients = equations.information.copy(), equations.gradients.copy()
    projector = observable_projector(information[mounts, mounts], noise, prior_sigmas)
    information[:, mounts] = information[:, mounts] @ projector
    information[mounts] = projector.T @ information[mounts]
    gradients[:, mounts] = gradients[:, mounts] @ projector
    return information, gradients


def _excess_variance(information: Array, gradients: Array, covariance: Array) -> float:
    """How many returns are worth one independent one, as the surfaces' disagreement shows."""
    scatter = gradients.T @ gradients
    return max(1.0, np.vdot(scatter, covariance) / np.vdot(information, covariance))
