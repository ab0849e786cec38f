"""Takes from a method's information whatever its data does not really support.

Least squares trusts every slope and counts every residual as independent. Neither holds on a
drive: noise puts slopes where the motion put none, and errors last for seconds.
"""

import numpy as np
from scipy.linalg import eigh

from calib_nodes.arrays import Array

# A direction counts as seen once it has this many times the information of noise alone.
MIN_SIGNAL_TO_NOISE = 4.0


def seen_part(information: Array, noise: Array, prior_sigmas: Array) -> Array:
    """The matrix that takes the blind directions out of a step.

    Slopes that are multiplied by it say nothing of those directions, which keep their prior.
    """
    scale = np.outer(prior_sigmas, prior_sigmas)
    floor = 0.01 * np.eye(len(scale))
    ratios, directions = eigh(information * scale, noise * scale + floor)
    blind = np.linalg.qr(directions[:, ratios < MIN_SIGNAL_TO_NOISE], "complete")[0]
    blind = blind[:, : np.count_nonzero(ratios < MIN_SIGNAL_TO_NOISE)]
    return (np.eye(len(scale)) - blind @ blind.T) * np.outer(prior_sigmas, 1 / prior_sigmas)


def jackknife(informations: Array, gradients: Array, prior_information: Array) -> Array:
    """The covariance shown by leaving out each block of the data in turn, at the optimum."""
    rest = informations.sum(axis=0) + prior_information - informations
    gradients = gradients - gradients.mean(axis=0)
    moves = np.linalg.solve(rest, gradients[..., None])[..., 0]
    return moves.T @ moves


def widened(information: Array, extra_covariance: Array) -> Array:
    """The information left once an independent error is added. It may be singular."""
    left = np.linalg.solve(np.eye(len(information)) + information @ extra_covariance, information)
    return (left + left.T) / 2
