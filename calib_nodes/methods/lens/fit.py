"""Fits a lens to blocks of pixels, and chooses its model by leave-one-out cross-validation.

A block is one view of a board, or one stretch of a drive. It has unknowns of its own.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import Factor, LinearFactor
from calib_nodes.estimation.problem import Problem, Solution
from calib_nodes.estimation.resampling import full_jacobian, jackknife
from calib_nodes.estimation.variables import Key, Noise, Prior, Values
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.methods.lens.forms import NUMBERS, Form, forms_for

# The initial pixel noise. Its real scale is estimated from the residuals.
SIGMA_PX = 0.3
PIXEL_NOISE = Noise("pixels", least_scale=0.02)
# In a model's score, each reprojection error is capped at this many times the best model's median.
CAP_MEDIANS = 10.0
# A model must beat a preferred one by two standard errors, and by this share of its RMS.
LEAST_GAIN = 0.02
# If the image's corners lie further off the axis than this, fisheye models are preferred.
FISHEYE_RAD = np.radians(70.0)
IMITATED_PIXELS, MAX_STEPS = 400, 25


class Block(Protocol):
    @property
    def pixels(self) -> Array:
        """(n, 2), in the order of the residuals."""

    def factor(self, form: Form) -> Factor:
        """The block's factor. Its residuals are reprojection errors divided by `SIGMA_PX`."""


@dataclass(frozen=True, eq=False)
class LensProblem:
    blocks: Sequence[Block]
    # The priors of all variables except the lens.
    priors: Mapping[Key, Prior]
    # The variables, other than the lens, that all blocks share.
    shared: tuple[Key, ...] = ()
    eliminated: tuple[Key, ...] = ()

    @property
    def pixels(self) -> Array:
        return np.vstack([block.pixels for block in self.blocks])

    def solve(self, form: Form, start: Values, max_steps: int = MAX_STEPS) -> "LensFit":
        factors = [block.factor(form) for block in self.blocks]
        priors = {**self.priors, NUMBERS: form.prior(form.lens(start[NUMBERS]).focal_px)}
        solution = Problem(factors, priors, self.eliminated).solve(start, None, max_steps)
        return LensFit(self, form, factors, solution)


@dataclass(frozen=True, eq=False)
class LensFit:
    problem: LensProblem
    form: Form
    factors: Sequence[Factor]
    solution: Solution

    @cached_property
    def lens(self) -> Intrinsics:
        return self.form.lens(self.solution.values[NUMBERS])

    @cached_property
    def misses_px(self) -> list[Array]:
        residuals = (self.solution.residuals(factor).reshape(-1, 2) for factor in self.factors)
        return [SIGMA_PX * np.hypot(*each.T) for each in residuals]

    def left_out_squares(self, cap_px: float) -> Array:
        """Each block's leave-one-out mean square reprojection error, to first order, in px²."""
        keys, values = (NUMBERS, *self.problem.shared), self.solution.values
        priors = self.solution.priors
        variance_px = (SIGMA_PX * self.solution.scales.get(PIXEL_NOISE, 1.0)) ** 2
        jacobians = [
            full_jacobian(each, {key: values[key] for key in keys}) for each in self._marginals
        ]
        sigmas = np.concatenate([np.ravel(priors[key].sigma) for key in keys])
        information = np.diag(sigmas**-2.0) + sum(J.T @ J for J in jacobians)
        squares = []
        for marginal, J, misses in zip(self._marginals, jacobians, self.misses_px, strict=True):
            before = marginal.linearize(values).residuals
            after = before + J @ np.linalg.solve(information - J.T @ J, J.T @ before)
            growth = variance_px * (after @ after - before @ before) / len(misses)
            squares.append(np.mean(np.minimum(misses, cap_px) ** 2) + growth)
        return np.array(squares)

    @cached_property
    def resampled(self) -> Solution:
        return resampled(self.solution, self._marginals, [NUMBERS])

    @cached_property
    def _marginals(self) -> list[LinearFactor]:
        keys = (NUMBERS, *self.problem.shared)
        return [self.solution.marginalize([factor], keys) for factor in self.factors]


@dataclass(frozen=True, eq=False)
class Choice:
    fit: LensFit
    # For each form that was tried, the leave-one-out RMS reprojection error.
    left_out_px: Mapping[Form, float]

    def settled(self) -> "Choice":
        """Iterate the chosen fit further if it has not converged: the comparison took few steps."""
        if (fit := self.fit).solution.converged:
            return self
        return replace(self, fit=fit.problem.solve(fit.form, fit.solution.values, 3 * MAX_STEPS))


def resampled(solution: Solution, blocks: Sequence[LinearFactor], tested: list[Key]) -> Solution:
    """The solution, with the covariance of `tested` widened by a jackknife over the blocks."""
    about = {key: value for block in blocks for key, value in block.about.items()}
    priors = {key: prior for key, prior in solution.priors.items() if key in about}
    whole = jackknife(blocks, priors, tested, about)[0]
    return Problem([whole], priors).solve(about, max_iterations=0)


def choose_model(
    general: LensFit, model: str | None, narrowed: Callable[[Form], Form] = replace
) -> Choice | None:
    """The most preferred form that cross-validates about as well as the best.

    None if the `model` that was named cannot describe this lens.
    """
    lens, pixels, fits = general.lens, general.problem.pixels, []
    pixels = pixels[:: len(pixels) // IMITATED_PIXELS + 1]
    is_fisheye = np.hypot(*general.form.size) / 2 / lens.focal_px > FISHEYE_RAD
    for form in map(narrowed, forms_for(general.form.size, model, is_fisheye)):
        if (numbers := form.imitating(lens, pixels)) is not None:
            start = {**general.solution.values, NUMBERS: numbers}
            fits.append(general.problem.solve(form, start, MAX_STEPS // 2))
    if not fits:
        return None
    cap_px = CAP_MEDIANS * min(float(np.median(np.concatenate(fit.misses_px))) for fit in fits)
    squares = [fit.left_out_squares(cap_px) for fit in fits]
    best = min(squares, key=lambda each: each.mean())
    chosen = next(fit for fit, own in zip(fits, squares, strict=True) if not _is_worse(own, best))
    scores = {f.form: float(np.sqrt(own.mean())) for f, own in zip(fits, squares, strict=True)}
    return Choice(chosen, scores)


def _is_worse(squares: Array, best: Array) -> bool:
    excess = squares - best
    error = excess.std() / np.sqrt(max(len(excess) - 1, 1))
    return bool(excess.mean() > max(2 * error, 2 * LEAST_GAIN * best.mean()))
