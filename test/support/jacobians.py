"""Checks a factor's Jacobians against central differences."""

import numpy as np

from calib_nodes.estimation.factors import dense, numeric_jacobian
from calib_nodes.estimation.problem import Problem
from calib_nodes.estimation.variables import POSE_KIND, padded


def assert_jacobians(factor, values, tolerance=1e-4, step=1e-6):
    """Each to within that share of its own largest element. Gives the keys that were checked."""
    jacobians = factor.linearize(values).jacobians
    values = dict(values)
    for key, jacobian in jacobians.items():
        if key.kind != POSE_KIND and key not in values:
            values[key] = padded(None, jacobian.shape[1])
    for key, jacobian in jacobians.items():
        numeric = numeric_jacobian(lambda at: factor.linearize(at).residuals, values, key, step)
        numeric = numeric[:, : jacobian.shape[1]]
        worst = np.abs(dense(jacobian) - numeric).max()
        assert worst <= tolerance * np.abs(numeric).max() + 1e-9, (
            key,
            worst,
            np.abs(numeric).max(),
        )
    return set(jacobians)


def spy_on_solves(monkeypatch):
    """Fills with the latest factor of each class, and the values at which its problem ended."""
    seen, solve = {}, Problem.solve

    def spying(problem, *arguments, **options):
        solution = solve(problem, *arguments, **options)
        seen.update({type(f).__name__: (f, solution.values) for f in problem.factors[::-1]})
        return solution

    monkeypatch.setattr(Problem, "solve", spying)
    return seen
