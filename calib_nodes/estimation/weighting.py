"""The weights of one iteration: robust weights and variance components (Helmert; Förstner 1979).

A variance component is its residuals' weighted sum of squares divided by their redundancy. The same
formula estimates a sensor's noise and the size of a family of errors, such as ring offsets.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation import robust
from calib_nodes.estimation.factors import Factor, Linearization
from calib_nodes.estimation.normal_equations import Posterior, Terms
from calib_nodes.estimation.variables import Key, Noise, Prior, Values, local, tangent_size

FIXED_SIGMA = 1e-9

_kept_variance = cache(robust.kept_variance)


@dataclass(eq=False)
class _PriorState:
    prior: Prior
    variances: Array
    members: Mapping[Noise, Array]
    # For each element, the factor by which the heavy tail has inflated its variance.
    tails: Array


class Weighting:
    def __init__(
        self,
        factors: Sequence[Factor],
        priors: Mapping[Key, Prior],
        values: Values,
        scales: Mapping[Noise, float],
    ) -> None:
        self._factors = factors
        self.variances: dict[Noise | None, float] = defaultdict(lambda: 1.0)
        self.variances.update({noise: scale**2 for noise, scale in scales.items()})
        self._priors = {k: _state(k, p, values[k]) for k, p in priors.items() if k in values}
        self._thresholds: dict[Noise | None, float] = {}
        self.robust: list[Array] = []

    def reweigh(self, linear: Sequence[Linearization]) -> None:
        """Updates the robust weights. The kernel is scaled by the median residual, so that a poor
        initial estimate does not turn every measurement into an outlier."""
        squares = [_mean_squares(f, each) for f, each in zip(self._factors, linear, strict=True)]
        for noise in {f.noise for f in self._factors if f.robust_block}:
            alike = [
                s / robust.median_square(f.robust_block)
                for f, s in zip(self._factors, squares, strict=True)
                if f.noise == noise and f.robust_block
            ]
            typical = float(np.median(np.concatenate(alike))) if sum(map(len, alike)) else 0.0
            # The median underestimates the noise if the fit uses most of the degrees of freedom.
            self._thresholds[noise] = max(typical, min(self.variances[noise], max(2 * typical, 1)))
        self.robust = [
            np.repeat(robust.robust_weights(s / self._thresholds[f.noise]), f.robust_block)
            if f.robust_block
            else np.ones(len(each.residuals))
            for f, s, each in zip(self._factors, squares, linear, strict=True)
        ]

    def cost(self, linear: Sequence[Linearization], values: Values) -> float:
        total = sum(self.information(key) @ self.offset(key, values) ** 2 for key in self._priors)
        for factor, each in zip(self._factors, linear, strict=True):
            part = each.residuals @ each.residuals
            if factor.robust_block:
                threshold = self._thresholds[factor.noise]
                costs = robust.robust_costs(_mean_squares(factor, each) / threshold)
                part = factor.robust_block * threshold * costs.sum()
            total += part / self.variances[factor.noise]
        return float(total)

    @property
    def keys(self) -> Sequence[Key]:
        return list(self._priors)

    def offset(self, key: Key, values: Values) -> Array:
        return local(key, values[key], self._priors[key].prior.mean)

    def information(self, key: Key) -> Array:
        state = self._priors[key]
        return 1 / (self._scaled(state) * state.tails)

    def frozen_priors(self) -> dict[Key, Prior]:
        """The priors as plain Gaussians, with their current estimated σ."""
        return {
            key: Prior(np.sqrt(self._scaled(state) * state.tails), state.prior.mean)
            for key, state in self._priors.items()
        }

    def learn(
        self,
        linear: Sequence[Linearization],
        terms: Sequence[Terms],
        values: Values,
        posterior: Posterior,
    ) -> float:
        """One fixed-point update of the variances. Returns the largest change in log σ."""
        totals: dict[Noise, Array] = defaultdict(lambda: np.zeros(2))
        for factor, each, part, weights in zip(
            self._factors, linear, terms, self.robust, strict=True
        ):
            if (noise := factor.noise) is not None:
                kept = _kept_variance(factor.robust_block) if factor.robust_block else 1.0
                redundancy = weights.sum() - posterior.leverage(part) / self.variances[noise]
                totals[noise] += weights @ each.residuals**2 / kept, redundancy
        change = 0.0
        for key, state in self._priors.items():
            if not state.members and not np.any(state.prior.heavy_tailed):
                continue
            squares, variances = self.offset(key, values) ** 2, posterior.variances(key)
            redundancy = 1 - variances * self.information(key)
            for noise, members in state.members.items():
                normalised = squares[members] / (state.variances * state.tails)[members]
                totals[noise] += normalised.sum(), redundancy[members].sum()
            if np.any(state.prior.heavy_tailed):
                # The prior is Gaussian within 2σ, and has a Cauchy weight further out.
                tails = np.maximum(squares / self._scaled(state) / 2 - 1, 1.0)
                tails = np.where(np.resize(state.prior.heavy_tailed, len(tails)), tails, 1.0)
                change = max(change, float(np.abs(np.log(tails / state.tails)).mean()) / 2)
                state.tails = tails
        for noise, (square, redundancy) in totals.items():
            variance = (noise.strength + square) / (noise.strength + max(redundancy, 0.0))
            variance = max(variance, noise.least_scale**2)
            change = max(change, abs(np.log(variance / self.variances[noise])) / 2)
            self.variances[noise] = variance
        return change

    def _scaled(self, state: _PriorState) -> Array:
        variances = state.variances.copy()
        for noise, members in state.members.items():
            variances[members] *= self.variances[noise]
        return variances


def _state(key: Key, prior: Prior, value: Array) -> _PriorState:
    size = tangent_size(key, value)
    variances = np.maximum(np.resize(np.asarray(prior.sigma, float), size), FIXED_SIGMA) ** 2
    noises = prior.noise if isinstance(prior.noise, Sequence) else [prior.noise]
    members = {
        noise: np.flatnonzero(np.resize([other == noise for other in noises], size))
        for noise in noises
        if noise is not None
    }
    return _PriorState(prior, variances, members, np.ones(size))


def _mean_squares(factor: Factor, linear: Linearization) -> Array:
    if not factor.robust_block:
        return np.zeros(0)
    return (linear.residuals**2).reshape(-1, factor.robust_block).mean(axis=1)
