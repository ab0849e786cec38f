"""Bayesian model averaging over whether the lens's tangential terms need refining.

Tangential distortion looks much like a shifted principal point combined with a rotated camera.
Freeing it doubles the σ of both, and only adds noise if the given terms were right. The two models
(refined and as given) have equal prior odds. The result has their mixture's mean and covariance.
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.rig.belief import Belief
from calib_nodes.rig.camera_model import LENS_SIGMAS
from calib_nodes.rig.keys import LENS

TANGENTIAL = slice(7, 9)
# Limits on the mixture's variance relative to the refined model's. An added factor can only reduce
# a variance, and must reduce it slightly to move the mean.
VARIANCE_SHARES = (1e-4, 0.999)


def average_over_decentering(belief: Belief) -> Belief:
    root = np.linalg.cholesky(belief.solution.covariance(LENS)[TANGENTIAL, TANGENTIAL])
    whitener = np.linalg.inv(root)
    found = whitener @ belief.values[LENS][TANGENTIAL]
    # The probability that refining is needed. Its odds are the Savage-Dickey ratio: the prior's
    # density at zero correction over the posterior's.
    needed = expit(found @ found / 2 + np.log(np.diag(root) / LENS_SIGMAS[TANGENTIAL]).sum())
    shares, axes = np.linalg.eigh(needed * (np.eye(2) + (1 - needed) * np.outer(found, found)))
    precision = axes / shares.clip(*VARIANCE_SHARES) @ axes.T
    rows = whitener @ np.eye(len(LENS_SIGMAS))[TANGENTIAL]
    factor = LinearFactor.from_information(
        {LENS: belief.values[LENS]},
        rows.T @ (precision - np.eye(2)) @ rows,
        rows.T @ precision @ found * (1 - needed),
    )
    return replace(belief, factors=(*belief.factors, factor))
