"""Weighs whether the lens's tangential terms need refining at all.

They bend the image much as a shifted centre and a rotated camera do together. So freeing them
doubles the σ of both, and where they were right it only adds noise. The data decides between the
two models, with even odds beforehand, and the result is their average, with its covariance.
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.rig.belief import Belief
from calib_nodes.rig.camera_model import LENS_SIGMAS
from calib_nodes.rig.keys import LENS

TANGENTIAL = slice(7, 9)
# A factor can only narrow a belief, and must do so a little to move it.
VARIANCE_SHARES = (1e-4, 0.999)


def average_over_decentering(belief: Belief) -> Belief:
    root = np.linalg.cholesky(belief.solution.covariance(LENS)[TANGENTIAL, TANGENTIAL])
    whitener = np.linalg.inv(root)
    found = whitener @ belief.values[LENS][TANGENTIAL]
    # The Savage-Dickey ratio: the prior's density at no correction, over the posterior's.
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
