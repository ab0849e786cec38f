"""Variance components for rows inside the segments: a sum of squares over a redundancy.

The redundancy of some rows is the trace of their part of `I - J (JᵀJ)⁻¹ Jᵀ`. Columns of random
signs on those rows estimate it (Hutchinson's trace estimator). They are Jacobians of a variable
that is held at zero, so the Schur complement computes all that is needed.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.bundle import Band
from calib_nodes.estimation.factors import LinearFactor, Linearization
from calib_nodes.estimation.problem import Solution
from calib_nodes.estimation.resampling import full_jacobian
from calib_nodes.estimation.robust import median_square, robust_weights
from calib_nodes.estimation.variables import Key

# Of a sensor with two kinds of rows: how many times its stated σ each kind's noise is.
NOISE, PROBES = Key("noise"), Key("probes")
KINDS, PROBES_A_KIND = 2, 4


def probed(sensor: str, kinds: Sequence[Linearization], seed: int) -> list[Linearization]:
    """With the probes' columns, and with a robust weight on each three rows."""
    rng, found = np.random.default_rng(seed % 2**32), []
    for number, (residuals, jacobians) in enumerate(kinds):
        signs = np.zeros((len(residuals), KINDS, PROBES_A_KIND))
        signs[:, number] = rng.choice([-1.0, 1.0], (len(residuals), PROBES_A_KIND))
        probes = {PROBES.of(sensor): signs.reshape(len(residuals), KINDS * PROBES_A_KIND)}
        squares = (residuals**2).reshape(-1, 3).mean(axis=1)
        # Against the median too, so that a poor start does not make outliers of all.
        typical = max(np.median(squares) / median_square(3), 1.0) if len(squares) else 1.0
        roots = np.sqrt(robust_weights(squares / typical)).repeat(3)[:, None]
        weighted = {
            key: Band(J.first, J.values * roots) if isinstance(J, Band) else J * roots
            for key, J in {**jacobians, **probes}.items()
        }
        found.append(Linearization(residuals * roots[:, 0], weighted))
    return found


def squares_after(kinds: Sequence[Linearization], steps: Mapping[Key, Array]) -> Array:
    """Each kind's sum of squares after a step, to first order."""

    def change(J: Band | Array, step: Array) -> Array:
        if not isinstance(J, Band):
            return J @ step
        return np.einsum(
            "ni,ni->n", J.values, step[J.first[:, None] + np.arange(J.values.shape[1])]
        )

    moved = (r + sum(change(J, steps[k]) for k, J in Js.items() if k in steps) for r, Js in kinds)
    return np.array([each @ each for each in moved])


def learnt_noise(
    sensor: str, noise: Array, squares: Array, factors: Sequence[LinearFactor], solution: Solution
) -> Array:
    """`squares` and `factors` were weighted by `noise`. The stated σ counts as one measurement."""
    jacobian = np.vstack([full_jacobian(factor, solution.values) for factor in factors])
    probes = np.vstack([factor.jacobians[PROBES.of(sensor)] for factor in factors])
    across = jacobian.T @ probes
    taken = (across * (solution.covariance(*solution.values) @ across)).sum(axis=0)
    redundancy = ((probes**2).sum(axis=0) - taken).reshape(KINDS, -1).mean(axis=1)
    return np.sqrt((1 + squares * noise**2) / (1 + redundancy.clip(0)))
