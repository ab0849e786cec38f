"""Joins the equations with what is known beforehand, and solves them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import unit
from calib_nodes.methods.mounts.equations import Equations
from calib_nodes.methods.mounts.rig import RING_SIGMAS, Rig
from calib_nodes.observations.honesty import seen_part
from calib_nodes.rig.estimate import Estimate

LEARNING_STEPS = 4
RIGID_TURN_M = 1e-4


@dataclass(frozen=True, eq=False)
class Posterior:
    rig: Rig
    # Of all the mounts' axes together.
    covariance: Array
    # The longest move of any such axis in this step, in its σ.
    step_sigmas: float


def improve(rig: Rig, equations: Equations, priors: Sequence[Estimate], learn: bool) -> Posterior:
    """One Gauss-Newton step. With `learn`, the drift's prior is fitted to the data first."""
    prior_sigmas = np.concatenate([prior.sigmas for prior in priors])
    mounts = slice(len(prior_sigmas))
    information, pulls = _seen(equations, prior_sigmas)
    rings = [_ring_information(rig.ring_errors.shape[1])] * len(rig.mounts)
    drifts = slice(len(prior_sigmas) + rig.ring_errors.size, None)
    gaps = [mount.minus(prior) for mount, prior in zip(rig.mounts, priors, strict=True)]
    from_prior = np.concatenate([*gaps, rig.ring_errors.ravel(), rig.drift.values.ravel()])

    rigid = _rigid_turn_information(rig)
    drift, excess = rig.drift.stiff(), 1.0
    for remaining in reversed(range(1 + learn * LEARNING_STEPS)):
        prior = block_diag(np.diag(prior_sigmas**-2.0), *rings, drift.information + rigid)
        covariance = _inverse(information / excess + prior)
        step = -covariance @ (pulls.sum(axis=0) / excess + prior @ from_prior)
        if remaining == LEARNING_STEPS:
            excess = _excess_variance(information, pulls, covariance)
        elif remaining:
            drift = drift.relearnt((from_prior + step)[drifts], covariance[drifts, drifts])

    # Each surface's sway over the mounts. Their scatter holds whatever the model leaves out.
    sways = pulls @ covariance[:, mounts] / excess
    covariance = covariance[mounts, mounts] + sways.T @ sways
    step_sigmas = float(np.max(np.abs(step[mounts]) / np.sqrt(np.diag(covariance))))
    return Posterior(replace(rig, drift=drift).moved(step), covariance, step_sigmas)


def _rigid_turn_information(rig: Rig) -> Array:
    """Forbids a drift that turns the whole path: on level ground, that is a wrong boresight."""
    knots, axes = rig.drift.knots, list(rig.drift.axes)
    places = rig.platform.path.at((knots.numbers - 1) * knots.step_ns)[:, :3, 3]
    turns = np.zeros((3, 6, len(knots)))
    turns[:, 3:] = np.cross(np.eye(3)[:, None], places - places.mean(axis=0)).swapaxes(1, 2)
    rows = unit(turns[:, axes].reshape(3, -1))
    return rows.T @ rows / RIGID_TURN_M**2


def _ring_information(count: int) -> Array:
    """What all rings share is held at zero: small patches cannot show it, and noise drives it."""
    shared = np.ones((count, count))
    shared[-1] = shared[:, -1] = 0
    return np.kron(np.eye(count) + 1e5 * shared / count, np.diag(RING_SIGMAS**-2.0))


def _seen(equations: Equations, prior_sigmas: Array) -> tuple[Array, Array]:
    """The information and the pulls, with nothing left in the mounts' blind directions."""
    mounts = slice(len(prior_sigmas))
    information, pulls = equations.information.copy(), equations.pulls.copy()
    seen = seen_part(information[mounts, mounts], equations.noise_information, prior_sigmas)
    information[:, mounts] = information[:, mounts] @ seen
    information[mounts] = seen.T @ information[mounts]
    pulls[:, mounts] = pulls[:, mounts] @ seen
    return information, pulls


def _excess_variance(information: Array, pulls: Array, covariance: Array) -> float:
    """How many returns are worth one independent one, as the surfaces' disagreement shows."""
    return max(1.0, np.vdot(pulls.T @ pulls, covariance) / np.vdot(information, covariance))


def _inverse(information: Array) -> Array:
    scale = 1 / np.sqrt(np.diag(information))
    scales = np.outer(scale, scale)
    # The ridge covers what rounding leaves in the directions that only a prior holds.
    identity = np.eye(len(scale))
    return cho_solve(cho_factor(information * scales + 1e-12 * identity), identity) * scales
