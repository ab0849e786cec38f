"""How far each block of data departs from the others, on a few chosen variables.

Each block gets its own offset on those. All that the blocks share is then marginalised out, which
leaves a small linear problem. A step in time, or one stray block, is a pattern in the offsets.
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

# A sensor's axes are its pose's six, its clock, and its focal length as a share.
SCALES = {POSE: np.array([0.03] * 3 + [0.02] * 3), CLOCK: np.array([0.1]), LENS: np.array([0.03])}
FOCAL, AXES = 7, 8


class Pattern(NamedTuple):
    """The best fit of one pattern."""

    # In the variables' own units, and their σ under the model's noise.
    offsets: Array
    sigmas: Array
    # How much of χ² it explains, together with the block that is apart.
    explained: float
    # What the offset adds to that, over the χ² that the blocks' scatter on these axes leaves
    # for each degree of freedom.
    score: float
    # (all axes): how the variables move to fit the blocks that have no share in it.
    shift: Array
    # The χ² that the blocks' scatter leaves for each degree of freedom. It is 1 at least.
    variance: float

    def exceeds(self, least: ArrayLike) -> bool:
        """Whether any offset is larger than this by 2σ."""
        return bool((np.abs(self.offsets) - 2 * self.sigmas > np.asarray(least)).any())


class Scatter(NamedTuple):
    # The χ² for each degree of freedom.
    variance: float
    # Of the blocks' offsets less their noise, in their own unit.
    rms: float


class Departures:
    def __init__(self, scales: Array, information: Array, gradient: Array, gain: Array) -> None:
        """All are over (blocks, axes), with each offset in units of its scale.

        `gain` is how the variables follow the offsets.
        """
        self._scales, self._information = scales, information
        self._gradient, self._gain = gradient, gain

    @classmethod
    def of(
        cls, solution: Solution, blocks: Sequence[LinearFactor], scales: Mapping[Key, Array]
    ) -> "Departures":
        """`scales` are large offsets for the first elements of each variable: these are the axes.

        They are a prior too, which holds what a block does not show. `solution` holds the blocks.
        """
        units = np.hstack(list(scales.values()))
        values = {key: solution.values[key] for key in (*scales, *solution.values)}
        firsts = np.cumsum([0, *(len(solution.sigmas(key)) for key in scales)])
        axes = np.hstack([firsts[k] + np.arange(len(s)) for k, s in enumerate(scales.values())])
        # The solve stops a little short of its minimum, and a large offset would take that up.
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
        """One offset on these axes, of which each block has its share. One block may be `apart`."""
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
        """Of an offset on these axes for each block. The axes have one unit."""
        identity = np.eye(len(self._scales))
        basis = np.kron(np.eye(len(self._gradient) // len(identity)), identity[:, list(axes)])
        _, _, total, freedom = self._solved(basis)
        strengths, patterns = np.linalg.eigh(basis.T @ self._information @ basis)
        is_seen = strengths > 1.0
        noises = 1 / strengths[is_seen]
        excess, square = ((self._gradient @ basis @ patterns)[is_seen] * noises) ** 2 - noises, 0.0
        # A variance component: each pattern counts for less as its noise outweighs that.
        for _ in range(10 * bool(is_seen.any())):
            square = max(np.average(excess, weights=(square + noises) ** -2), 0.0)
        return Scatter(total / max(freedom, 1.0), float(self._scales[axes[0]] * np.sqrt(square)))

    def _solved(self, basis: Array) -> tuple[Array, Array, float, float]:
        """The covariance, the step, the χ² that it explains, and its degrees of freedom."""
        gradient, size = basis.T @ self._gradient, basis.shape[1]
        covariance = np.linalg.inv(basis.T @ self._information @ basis + np.eye(size))
        step = -covariance @ gradient
        return covariance, step, float(-gradient @ step), float(size - np.trace(covariance))
