"""The error of the platform's path, as a smooth function of time.

An INS is wrong in the same way for seconds on end, so a million returns are worth far fewer
measurements. The error is therefore estimated with the mounts, as a cubic spline for each axis.
Its prior is a Gaussian process whose size and smoothness are learnt from the data.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy import sparse

from calib_nodes.arrays import Array

MIN_KNOT_S = 0.25
MAX_KNOTS = 120
# Tilt, heading, horizontal and vertical: the axes within each drift alike.
ALIKE = ((0, 1), (2,), (3, 4), (5,))
FIRST_SIGMAS = (np.radians(0.02),) * 3 + (0.005,) * 3
LEAST_SIGMAS = (np.radians(0.001),) * 3 + (0.0005,) * 3
# The likeliest of these is taken.
CORRELATION_TIMES_S = (0.5, 1.0, 1.5, 2.2, 3.3, 5.0, 10.0, 20.0)
# The share of the variance that is independent from knot to knot.
JITTER_SHARES = (1e-4, 1e-3, 1e-2, 1e-1)
CUBIC_B_SPLINE = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


@dataclass(frozen=True, eq=False)
class Knots:
    """Evenly spaced, but only where there are returns."""

    step_ns: int
    numbers: Array

    @classmethod
    def under(cls, stamps_ns: Array) -> "Knots":
        busy_s = len(np.unique(stamps_ns // 10**9))
        step_ns = round(1e9 * max(MIN_KNOT_S, busy_s / MAX_KNOTS))
        return cls(step_ns, np.unique(np.unique(stamps_ns // step_ns)[:, None] + np.arange(4)))

    def __len__(self) -> int:
        return len(self.numbers)

    def basis(self, stamps_ns: Array) -> sparse.csr_matrix:
        """Each stamp's share of each knot. Away from all knots it is zero."""
        whole, part = np.divmod(stamps_ns, self.step_ns)
        wanted = whole[:, None] + np.arange(4)
        columns = np.minimum(np.searchsorted(self.numbers, wanted), len(self) - 1)
        shares = np.vander(part / self.step_ns, 4, increasing=True) @ CUBIC_B_SPLINE
        shares[self.numbers[columns] != wanted] = 0
        layout = (shares.ravel(), columns.ravel(), np.arange(0, shares.size + 1, 4))
        return sparse.csr_matrix(layout, (len(stamps_ns), len(self)))

    @cached_property
    def kernels(self) -> list[tuple[Array, float]]:
        """The inverse and log-determinant of each correlation matrix that a drift may have."""
        apart_s = np.abs(self.numbers[:, None] - self.numbers) * self.step_ns / 1e9
        found = []
        for time_s, jitter in product(CORRELATION_TIMES_S, JITTER_SHARES):
            lag = apart_s / time_s
            for shape in (np.exp(-lag), (1 + 2 * lag) * np.exp(-2 * lag), np.exp(-(lag**2) / 2)):
                kernel = shape + jitter * np.eye(len(self))
                found.append((np.linalg.inv(kernel), np.linalg.slogdet(kernel)[1]))
        return found


@dataclass(frozen=True, eq=False)
class Drift:
    """A turn about the platform and a shift, in the world's axes, out of rx ry rz tx ty tz."""

    knots: Knots
    axes: tuple[int, ...]
    # One row for each of `axes`, one column a knot.
    values: Array
    # The prior's information matrix for each row.
    priors: tuple[Array, ...]

    @classmethod
    def none(cls, stamps_ns: Array, axes: Sequence[int]) -> "Drift":
        knots = Knots.under(stamps_ns)
        return cls(knots, tuple(axes), np.zeros((len(axes), len(knots))), ()).stiff()

    def stiff(self) -> "Drift":
        """With the small prior from which learning starts.

        A wrong boresight can be undone by a drift, and a wide prior would then never shrink.
        """
        rough = self.knots.kernels[len(self.knots.kernels) // 2 // 3 * 3][0]
        return replace(self, priors=tuple(rough / FIRST_SIGMAS[axis] ** 2 for axis in self.axes))

    def at(self, stamps_ns: Array) -> Array:
        """All six axes (n, 6)."""
        steps = np.zeros((len(stamps_ns), 6))
        steps[:, self.axes] = self.knots.basis(stamps_ns) @ self.values.T
        return steps

    def relearnt(self, values: Array, covariance: Array) -> "Drift":
        """With the priors that best explain this posterior, by expectation-maximisation."""
        count = len(self.knots)
        values = values.reshape(-1, count)
        blocks = covariance.reshape(len(self.axes), count, len(self.axes), count)
        priors = list(self.priors)
        for alike in ALIKE:
            rows = [row for row, axis in enumerate(self.axes) if axis in alike]
            if rows:
                moments = [np.outer(values[r], values[r]) + blocks[r, :, r] for r in rows]
                prior = self._likeliest(np.mean(moments, axis=0), LEAST_SIGMAS[alike[0]])
                for row in rows:
                    priors[row] = prior
        return replace(self, priors=tuple(priors))

    def _likeliest(self, moments: Array, least_sigma: float) -> Array:
        count, candidates = len(self.knots), []
        for inverse, log_determinant in self.knots.kernels:
            fitting = float(np.vdot(inverse, moments)) / count
            variance = max(fitting, least_sigma**2)
            cost = log_determinant + count * (np.log(variance) + fitting / variance)
            candidates.append((cost, inverse, variance))
        _, inverse, variance = min(candidates, key=lambda candidate: candidate[0])
        return inverse / variance
