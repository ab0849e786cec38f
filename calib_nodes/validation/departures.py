"""Measures how far each block of data departs from the others on a few chosen variables.

Each block gets its own offset on those variables. Everything that the blocks share is marginalised
out, which leaves a small linear problem in the offsets. A hypothesis, such as a step change or one
outlier block, is then a pattern that says which blocks have an offset.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.estimation.problem import Solution
from calib_nodes.estimation.resampling import full_jacobian
from calib_nodes.estimation.variables import Key
from calib_nodes.rig.keys import CLOCK, LENS, POSE

# The prior σ of an offset on each of a sensor's eight axes: rotation (rad), translation (m), time
# offset (s) and relative focal length. Offsets are solved for in these units.
SCALES = {POSE: np.array([0.03] * 3 + [0.02] * 3), CLOCK: np.array([0.1]), LENS: np.array([0.03])}
FOCAL, AXES = 7, 8


class Pattern(NamedTuple):
    """The least-squares fit of one pattern of offsets."""

    # The fitted offsets in the variables' own units, and their σ under the noise model.
    offsets: Array
    sigmas: Array
    # The reduction in χ², including that from the free offsets of the `apart` block.
    explained: float
    # The test statistic: the offsets' squared Mahalanobis norm, divided by `variance`.
    score: float
    # The correction of the shared variables, on all axes, that fits the blocks with no offset.
    shift: Array
    # The reduced χ² of the scatter between blocks that the pattern leaves. It is at least 1.
    variance: float

    def exceeds(self, least: ArrayLike) -> bool:
        """Whether any offset's magnitude exceeds `least` by more than 2σ."""
        return bool((np.abs(self.offsets) - 2 * self.sigmas > np.asarray(least)).any())


class Scatter(NamedTuple):
    # The reduced χ² of the blocks' offsets.
    variance: float
    # The RMS of the offsets with the measurement noise subtracted, in the variable's own unit.
    rms: float


class Departures:
    def __init__(self, scales: Array, information: Array, gradient: Array, gain: Array) -> None:
        """`information` and `gradient` run over (blocks, axes), with offsets in units of `scales`.

        `gain` is the derivative of the shared variables' estimate with respect to the offsets.
        """
        self._scales, self._information = scales, information
        self._gradient, self._gain = gradient, gain

    @classmethod
    def of(
        cls, solution: Solution, blocks: Sequence[LinearFactor], scales: Mapping[Key, Array]
    ) -> "Departures":
        """Builds the problem from `solution`, which must have been solved with these `blocks`.

        `scales` selects the axes: it gives a large σ for the leading elements of each variable.
        That σ is also the offsets' prior, which constrains the axes that a block cannot observe.
        """
        units = np.hstack(list(scales.values()))
        values = {key: solution.values[key] for key in (*scales, *solution.values)}
        firsts = np.cumsum([0, *(len(solution.sigmas(key)) for key in scales)])
        axes = np.hstack([firsts[k] + np.arange(len(s)) for k, s in enumerate(scales.values())])
        # The solver stops just short of the minimum. Apply the remaining step first, or the offsets
        # would absorb it.
        left = np.hstack([solution.step(key) for key in values])
        own, coupling, gradients = [], [], []
        for block in blocks:
            jacobian = full_jacobian(block, values)
            by_offset = jacobian[:, axes] * units
            own.append(by_offset.T @ by_offset)
            coupling.append(by_offset.T @ jacobian)
            gradients.append((solution.residuals(block) + jacobian @ left) @ by_offset)
        gain = -solution.covariance(*values) @ np.vstack(coupling).T
        information = block_diag(*own) + np.vstack(coupling) @ gain
        return cls(units, information, np.hstack(gradients), gain[axes])

    def fit(self, shares: ArrayLike, axes: Sequence[int], apart: int | None = None) -> Pattern:
        """Fits one offset on `axes`, of which block k has the fraction `shares[k]`.

        The block numbered `apart`, if any, also gets free offsets on all axes.
        """
        size, identity, blocks = len(axes), np.eye(len(self._scales)), np.eye(np.size(shares))
        is_apart = np.repeat(np.arange(len(blocks)) == apart, len(identity))
        aside = np.eye(len(is_apart))[:, is_apart]
        basis = np.hstack([np.kron(np.reshape(shares, (-1, 1)), identity[:, list(axes)]), aside])
        covariance, step, explained, used = self._solved(basis)
        each = np.kron(
            np.delete(blocks, [] if apart is None else apart, 1), identity[:, list(axes)]
        )
        total, freedom = self._solved(np.hstack([each, aside]))[2:]
        variance = max((total - explained) / max(freedom - used, 1.0), 1.0)
        own, scales = step[:size], self._scales[list(axes)]
        chi_square = float(own @ np.linalg.solve(covariance[:size, :size], own))
        sigmas, shift = np.sqrt(np.diag(covariance))[:size] * scales, self._gain @ basis @ step
        return Pattern(own * scales, sigmas, explained, chi_square / variance, shift, variance)

    def scatter(self, axes: Sequence[int]) -> Scatter:
        """The scatter of independent offsets, one per block, on `axes`. These must share a unit."""
        identity = np.eye(len(self._scales))
        basis = np.kron(np.eye(len(self._gradient) // len(identity)), identity[:, list(axes)])
        _, _, total, freedom = self._solved(basis)
        strengths, patterns = np.linalg.eigh(basis.T @ self._information @ basis)
        is_seen = strengths > 1.0
        noises = 1 / strengths[is_seen]
        excess, square = ((self._gradient @ basis @ patterns)[is_seen] * noises) ** 2 - noises, 0.0
        # Iterate a variance component: each eigenvector has the weight 1 / (variance + noise)².
        for _ in range(10 * bool(is_seen.any())):
            square = max(np.average(excess, weights=(square + noises) ** -2), 0.0)
        return Scatter(total / max(freedom, 1.0), float(self._scales[axes[0]] * np.sqrt(square)))

    def _solved(self, basis: Array) -> tuple[Array, Array, float, float]:
        """Fits coefficients of `basis`: their covariance and values, the χ² reduction, and the
        effective degrees of freedom."""
        gradient, size = basis.T @ self._gradient, basis.shape[1]
        covariance = np.linalg.inv(basis.T @ self._information @ basis + np.eye(size))
        step = -covariance @ gradient
        return covariance, step, float(-gradient @ step), float(size - np.trace(covariance))
