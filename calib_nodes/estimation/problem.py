"""Levenberg-Marquardt over named variables. docs/formulation.md has the equations."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import Factor, LinearFactor, Linearization
from calib_nodes.estimation.normal_equations import (
    Layout,
    NormalEquations,
    Posterior,
    Terms,
    inverse,
)
from calib_nodes.estimation.variables import (
    POSE_KIND,
    Key,
    Noise,
    Prior,
    Values,
    padded,
    retract,
    tangent_size,
)
from calib_nodes.estimation.weighting import Weighting

# The solve has converged once every variable's step is below this many σ, and every estimated noise
# changes by less than this fraction.
CONVERGED_SIGMAS, CONVERGED_SCALE = 0.25, 0.15
DAMPINGS = (0.0, 1e-4, 1e-2, 1.0, 100.0)


@dataclass(frozen=True)
class Problem:
    """A variable with no prior is free. One that is missing from `start` begins at zero."""

    factors: Sequence[Factor]
    priors: Mapping[Key, Prior] = field(default_factory=dict)
    # Variables of shape (blocks, size) to eliminate by the Schur complement. Their blocks must be
    # coupled only through other variables, and a factor may depend on at most one such variable.
    eliminated: Collection[Key] = ()

    def solve(
        self,
        start: Values,
        scales: Mapping[Noise, float] | None = None,
        max_iterations: int = 40,
        least_iterations: int = 0,
    ) -> "Solution":
        def linearize(values: Values) -> list[Linearization]:
            return [factor.linearize(values) for factor in self.factors]

        linear = linearize(start)
        values, layout = self._laid_out(start, linear)
        weighting = Weighting(self.factors, self.priors, values, scales or {})
        noise_change = np.inf
        weighting.reweigh(linear)
        constant = {
            factor: Terms.of(own, weights, layout)
            for factor, own, weights in zip(self.factors, linear, weighting.robust, strict=True)
            if self._has_constant_hessian(factor)
        }
        for iteration in range(max_iterations + 1):
            terms = [
                constant[factor].with_residuals(own, layout)
                if factor in constant
                else Terms.of(own, weights, layout)
                for factor, own, weights in zip(self.factors, linear, weighting.robust, strict=True)
            ]
            equations = _assemble(self.factors, terms, weighting.keys, weighting, values, layout)
            posterior = equations.reduced().solve(layout)
            settled = _step_sigmas(posterior) < CONVERGED_SIGMAS
            converged = settled and noise_change < CONVERGED_SCALE
            if (converged and iteration >= least_iterations) or iteration == max_iterations:
                break
            moved = _descend(equations, posterior, weighting, values, linear, linearize)
            if moved is None and noise_change < CONVERGED_SCALE:
                break
            values, linear = moved or (values, linear)
            weighting.reweigh(linear)
            noise_change = weighting.learn(linear, terms, values, posterior)
            # Free these large matrices before the next iteration allocates its own.
            terms.clear()
            del equations
        states = dict(
            zip(self.factors, zip(linear, terms, weighting.robust, strict=True), strict=True)
        )
        return Solution(values, settled, posterior, weighting, states)

    def _has_constant_hessian(self, factor: Factor) -> bool:
        return (
            isinstance(factor, LinearFactor)
            and not factor.robust_block
            and not any(key in self.eliminated for key in factor.jacobians)
            and all(isinstance(J, np.ndarray) for J in factor.jacobians.values())
        )

    def _laid_out(self, start: Values, linear: Sequence[Linearization]) -> tuple[Values, Layout]:
        values = dict(start)
        for key, jacobian in (pair for each in linear for pair in each.jacobians.items()):
            if key.kind != POSE_KIND and jacobian.shape[1] > np.size(values.get(key, ())):
                values[key] = padded(values.get(key), jacobian.shape[1])
        sizes = {k: tangent_size(k, v) for k, v in values.items() if k not in self.eliminated}
        ends = np.cumsum([0, *sizes.values()])
        columns = {key: np.arange(ends[k], ends[k + 1]) for k, key in enumerate(sizes)}
        return values, Layout(columns, {key: values[key].shape for key in self.eliminated})


@dataclass(frozen=True, eq=False)
class Solution:
    values: Values
    converged: bool
    _posterior: Posterior
    _weighting: Weighting
    _states: Mapping[Factor, tuple[Linearization, Terms, Array]]

    @property
    def scales(self) -> dict[Noise, float]:
        """For each variance component, the ratio of the estimated σ to the stated σ."""
        return {n: float(np.sqrt(v)) for n, v in self._weighting.variances.items() if n is not None}

    @property
    def priors(self) -> dict[Key, Prior]:
        return self._weighting.frozen_priors()

    def covariance(self, *keys: Key) -> Array:
        """The joint marginal covariance of `keys`. For an eliminated variable, one per block."""
        if keys[0] in self._posterior.gains:
            return self._posterior.block_covariances(keys[0])[0]
        columns = self._posterior.layout.of(keys)
        return self._posterior.covariance[np.ix_(columns, columns)]

    def sigmas(self, key: Key) -> Array:
        return np.sqrt(self._posterior.variances(key))

    def step(self, key: Key) -> Array:
        """What one more Gauss-Newton step would add."""
        return self._posterior.steps[key].ravel()

    def residuals(self, factor: Factor) -> Array:
        return self._states[factor][0].residuals

    def robust_weights(self, factor: Factor) -> Array:
        return self._states[factor][2]

    def linearized(self, factor: Factor) -> LinearFactor:
        """The factor at the solution, scaled by its robust weights and its estimated noise.

        Its Jacobians must be dense arrays.
        """
        (residuals, jacobians), _, weights = self._states[factor]
        roots = np.sqrt(weights / self._weighting.variances[factor.noise])
        weighted = {key: jacobian * roots[:, None] for key, jacobian in jacobians.items()}
        return LinearFactor(
            {key: self.values[key] for key in weighted}, residuals * roots, weighted
        )

    def stacked(self, parts: Sequence[Factor]) -> LinearFactor:
        """Stacks the `linearized` rows of factors that share the same variables, in order."""
        linear = [self.linearized(part) for part in parts]
        about = linear[0].about
        jacobians = {key: np.vstack([part.jacobians[key] for part in linear]) for key in about}
        return LinearFactor(about, np.hstack([part.residuals for part in linear]), jacobians)

    def marginalize(self, factors: Sequence[Factor], keep: Collection[Key]) -> LinearFactor:
        """Reduces `factors` to one factor on `keep`. Their other variables are marginalised out,
        using those variables' priors."""
        layout = self._posterior.layout
        touched = dict.fromkeys(key for f in factors for key in self._states[f][0].jacobians)
        dropped = [key for key in touched if key not in keep]
        terms = [self._states[factor][1] for factor in factors]
        with_prior = [key for key in dropped if key in self._weighting.keys]
        reduced = _assemble(
            factors, terms, with_prior, self._weighting, self.values, layout
        ).reduced()
        about = {key: self.values[key] for key in touched if key in keep}
        kept, gone = layout.of(about), layout.of([key for key in dropped if key in layout.columns])
        across = reduced.hessian[np.ix_(kept, gone)]
        gain = across @ inverse(reduced.hessian[np.ix_(gone, gone)])
        return LinearFactor.from_information(
            about,
            reduced.hessian[np.ix_(kept, kept)] - gain @ across.T,
            reduced.gradient[kept] - gain @ reduced.gradient[gone],
        )


def _descend(
    equations: NormalEquations,
    undamped: Posterior,
    weighting: Weighting,
    values: Values,
    linear: Sequence[Linearization],
    linearize: Callable[[Values], list[Linearization]],
) -> tuple[Values, list[Linearization]] | None:
    """The least damped step that does not raise the cost."""
    cost = weighting.cost(linear, values)
    for damping in DAMPINGS:
        posterior = equations.reduced(damping).solve(equations.layout) if damping else undamped
        moved = {key: retract(key, v, posterior.steps[key]) for key, v in values.items()}
        there = linearize(moved)
        if weighting.cost(there, moved) <= cost:
            return moved, there
    return None


def _assemble(
    factors: Sequence[Factor],
    terms: Sequence[Terms],
    with_prior: Collection[Key],
    weighting: Weighting,
    values: Values,
    layout: Layout,
) -> NormalEquations:
    equations = NormalEquations(layout)
    for factor, part in zip(factors, terms, strict=True):
        equations.add(part, 1 / weighting.variances[factor.noise])
    for key in with_prior:
        equations.add_prior(key, weighting.information(key), weighting.offset(key, values))
    return equations


def _step_sigmas(posterior: Posterior) -> float:
    """The largest step of any element, in its own σ. An eliminated variable counts by its RMS."""
    longest = 0.0
    for key, step in posterior.steps.items():
        squares = step**2 / np.maximum(posterior.variances(key), 1e-300)
        if squares.size:
            longest = max(longest, squares.mean() if key in posterior.gains else squares.max())
    return float(np.sqrt(longest))
