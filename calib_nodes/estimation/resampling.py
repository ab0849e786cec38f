"""The block jackknife: the scatter between independent blocks reveals unmodelled errors."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
from scipy.linalg import eigh

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.estimation.problem import Problem
from calib_nodes.estimation.variables import Key, Prior, Values, tangent_size

MIN_BLOCKS = 2
# A direction is not tested if the blocks' noise explains less than this fraction of its posterior
# variance, because the prior then dominates it.
LEAST_DATA_SHARE = 0.02


def jackknife(
    blocks: Sequence[LinearFactor],
    priors: Mapping[Key, Prior],
    tested: Sequence[Key],
    keep: Collection[Key],
) -> tuple[LinearFactor, float]:
    """Merges the blocks into one factor on `keep`, widened to match their scatter in `tested`.

    Each block's influence on the estimate is compared with what the noise model predicts. Also
    returns the variance inflation: the mean ratio of observed to predicted variance, at least 1.
    """
    about = {key: value for block in blocks for key, value in block.about.items()}
    solution = Problem(blocks, priors).solve(about)
    keys, tested = list(solution.values), [key for key in tested if key in about]
    whole = solution.marginalize(blocks, keep)
    if len(blocks) < MIN_BLOCKS or not tested:
        return whole, 1.0
    covariance = solution.covariance(*tested, *(key for key in keys if key not in tested))
    ordered = {key: solution.values[key] for key in (*tested, *keys)}
    size = sum(tangent_size(key, ordered[key]) for key in tested)
    observed, expected = np.zeros((2, size, size))
    for block in blocks:
        jacobian = full_jacobian(block, ordered)
        gain = jacobian @ covariance
        influence = solution.residuals(block) @ gain[:, :size]
        observed += np.outer(influence, influence)
        expected += gain[:, :size].T @ (np.eye(len(gain)) - gain @ jacobian.T) @ gain[:, :size]
    shares, basis = eigh(expected, covariance[:size, :size])
    basis = basis[:, shares > LEAST_DATA_SHARE] / np.sqrt(shares[shares > LEAST_DATA_SHARE])
    if not basis.size:
        return whole, 1.0
    ratios, directions = np.linalg.eigh(basis.T @ observed @ basis)
    growth = max(float(ratios.mean()), 1.0)
    whole = whole.scaled(growth**-0.5)
    if len(ratios) >= len(blocks):
        # There are too few blocks to estimate a separate inflation for each direction.
        return whole, growth
    excess = expected @ basis @ directions * np.sqrt(np.maximum(ratios - growth, 0.0))
    effect = full_jacobian(whole, ordered)[:, :size] @ excess
    return whole.with_error(effect), growth


def full_jacobian(factor: LinearFactor, values: Values) -> Array:
    parts = []
    for key, value in values.items():
        part = np.zeros((len(factor.residuals), tangent_size(key, value)))
        if key in factor.jacobians:
            part[:, : factor.jacobians[key].shape[1]] = factor.jacobians[key]
        parts.append(part)
    return np.hstack(parts)
