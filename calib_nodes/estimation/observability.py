"""Separates the observable directions from those that only seem observable because of noise.

Jacobians are computed from noisy measurements. That noise adds spurious information in directions
that the motion never excited, and over many residuals it makes σ falsely small.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import eigh

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.estimation.variables import Key

# A direction is observable once it has this many times the information of noise alone.
MIN_SIGNAL_TO_NOISE = 4.0
# Information below this fraction of the prior's is negligible.
NEGLIGIBLE = 0.01


def unobservable_directions(information: Array, noise: Array, prior_sigmas: Array) -> Array:
    """Returns the directions as columns, orthonormal in units of the priors' σ.

    `noise` is the information matrix that the Jacobians' noise alone would give.
    """
    scale = np.outer(prior_sigmas, prior_sigmas)
    ratios, directions = eigh(information * scale, noise * scale + NEGLIGIBLE * np.eye(len(scale)))
    count = np.count_nonzero(ratios < MIN_SIGNAL_TO_NOISE)
    return np.linalg.qr(directions, "complete")[0][:, :count]


def observable_projector(information: Array, noise: Array, prior_sigmas: Array) -> Array:
    """A projector P such that `J @ P` has no information in the unobservable directions."""
    unobservable = unobservable_directions(information, noise, prior_sigmas)
    return (np.eye(len(unobservable)) - unobservable @ unobservable.T) * np.outer(
        prior_sigmas, 1 / prior_sigmas
    )


def observable_part(
    factors: Sequence[LinearFactor], keys: Sequence[Key], noise: Array, prior_sigmas: Array
) -> list[LinearFactor]:
    """Removes from each factor the directions of `keys` that all together leave unobservable."""
    jacobian = np.vstack([factor.columns(keys) for factor in factors])
    projector = observable_projector(jacobian.T @ jacobian, noise, prior_sigmas)
    ends = np.cumsum([factors[0].jacobians[key].shape[1] for key in keys])[:-1]

    def projected(factor: LinearFactor) -> LinearFactor:
        parts = np.split(factor.columns(keys) @ projector, ends, axis=1)
        return replace(
            factor, jacobians={**factor.jacobians, **dict(zip(keys, parts, strict=True))}
        )

    return [projected(factor) for factor in factors]
