from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from calib_nodes.estimation.factors import Blocks, Factor, LinearFactor, Linearization, dense
from calib_nodes.estimation.normal_equations import WIDE, inverse
from calib_nodes.estimation.observability import observable_projector
from calib_nodes.estimation.problem import Problem
from calib_nodes.estimation.resampling import jackknife
from calib_nodes.estimation.variables import Key, Noise, Prior

X, Y, OWN = Key("x"), Key("y"), Key("own")


@dataclass(frozen=True, eq=False)
class Rosenbrock(Factor):
    """Plain Gauss-Newton raises this cost a hundredfold on its first step."""

    def linearize(self, values):
        x, y = values[X]
        residuals = 100 * np.array([10 * (y - x * x), 1 - x])
        return Linearization(residuals, {X: 100 * np.array([[-20 * x, 10], [-1, 0]])})


def measurements(values, noise=None, block=0):
    """Of one number, each with a stated σ of one."""
    return LinearFactor(
        {}, -np.asarray(values, float), {X: np.ones((len(values), 1))}, noise, block
    )


def test_no_step_raises_the_cost_and_too_few_steps_are_reported():
    start, problem = {X: np.array([-1.2, 1.0])}, Problem([Rosenbrock()])
    ends = [problem.solve(start, max_iterations=count) for count in range(8)]
    costs = [np.sum(Rosenbrock().linearize(end.values).residuals ** 2) for end in ends]
    assert costs == sorted(costs, reverse=True) and not any(end.converged for end in ends)
    solution = problem.solve(start, max_iterations=200)
    assert solution.converged and solution.values[X] == pytest.approx([1, 1], abs=0.01)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 6), st.integers(1, 3))
def test_schur_elimination_gives_the_dense_answer(seed, count, width):
    random, rows = np.random.default_rng(seed), 60
    own = Blocks(np.arange(rows) % count, random.normal(size=(rows, width)), count)
    jacobians = {
        X: random.normal(size=(rows, 3)),
        Y: sparse.random(rows, 4, 0.5, "csr", random_state=seed),
        OWN: own,
    }
    factor = LinearFactor({}, random.normal(size=rows), jacobians)
    problem = Problem([factor], {Y: Prior(0.5), OWN: Prior(2.0)}, [OWN])
    solution = problem.solve({OWN: np.zeros((count, width))}, least_iterations=1)

    whole = np.hstack([dense(jacobian) for jacobian in jacobians.values()])
    covariance = np.linalg.inv(
        whole.T @ whole + np.diag([0] * 3 + [4] * 4 + [0.25] * count * width)
    )
    found = np.concatenate([solution.values[key].ravel() for key in jacobians])
    assert found == pytest.approx(-covariance @ whole.T @ factor.residuals, abs=1e-8)
    sigmas = np.concatenate([solution.sigmas(key) for key in jacobians])
    assert sigmas == pytest.approx(np.sqrt(np.diag(covariance)))
    marginal = Problem([solution.marginalize([factor], [X])]).solve({}, least_iterations=1)
    assert marginal.covariance(X) == pytest.approx(covariance[:3, :3])
    assert marginal.values[X] == pytest.approx(found[:3], abs=1e-8)


@given(st.integers(0, 1000), st.integers(1, 30))
def test_the_inverse_holds_for_variables_of_very_different_scales(seed, size):
    random = np.random.default_rng(seed)
    J, scales = random.normal(size=(2 * size + 3, size)), 10 ** random.uniform(-4, 6, size)
    covariance = inverse((J * scales).T @ (J * scales))
    assert covariance * np.outer(scales, scales) == pytest.approx(np.linalg.inv(J.T @ J), abs=1e-7)


@given(st.integers(0, 1000), st.floats(0, 1))
def test_variables_that_no_residual_touches_keep_their_priors(seed, share):
    random, size = np.random.default_rng(seed), 2 * WIDE
    J = random.normal(size=(20, size)) * (random.random(size) < share)
    information = J.T @ J + np.diag(random.uniform(0.5, 2, size))
    assert np.allclose(inverse(information), np.linalg.inv(information))
    root = LinearFactor.from_information({X: np.zeros(size)}, J.T @ J).jacobians[X]
    assert np.allclose(root.T @ root, J.T @ J)


def test_the_inverse_is_wide_where_rounding_has_made_the_information_indefinite():
    covariance = inverse(np.array([[1.0, 1 + 1e-9], [1 + 1e-9, 1.0]]))
    assert covariance[0, 0] > 1e10 and covariance[0, 1] < -1e10


def test_outliers_are_ignored_and_sigma_matches_monte_carlo():
    random, scores, noise = np.random.default_rng(0), [], Noise("test")
    for _ in range(200):
        # Three times as noisy as stated, and every tenth wild.
        values = 5 + 3 * random.normal(size=60) + 300 * (np.arange(60) % 10 == 0)
        solution = Problem([measurements(values, noise, 1)]).solve({})
        scores.append((solution.values[X][0] - 5) / solution.sigmas(X)[0])
    assert 0.85 < np.std(scores) < 1.2 and solution.scales[noise] == pytest.approx(3, rel=0.3)


def test_a_fixed_variable_stays_and_a_heavy_tailed_prior_gives_way():
    def estimate(prior, measured):
        return Problem([measurements([measured])], {X: prior}).solve({}).values[X][0]

    assert estimate(Prior(0.0), 10.0) == pytest.approx(0, abs=1e-9)
    assert estimate(Prior(1.0), 10.0) == pytest.approx(5)
    assert estimate(Prior(1.0, heavy_tailed=True), 10.0) > 9.5
    assert estimate(Prior(1.0, heavy_tailed=True), 1.0) == pytest.approx(0.5)


def test_the_size_of_a_family_of_errors_is_learnt():
    truth, noise = np.random.default_rng(0).normal(0, 6.0, 200), Noise("family")
    factor = LinearFactor({}, -truth, {X: np.eye(200)})
    assert Problem([factor], {X: Prior(1.0, noise=noise)}).solve({}).scales[noise] == pytest.approx(
        6, rel=0.15
    )


@pytest.mark.parametrize("shared_sigma", [0.0, 2.0])
def test_the_jackknife_shows_errors_that_each_block_shares(shared_sigma):
    random, scores = np.random.default_rng(1), []
    for _ in range(150):
        blocks = [
            measurements(random.normal(size=25) + random.normal(0, shared_sigma)) for _ in range(12)
        ]
        blocks = [LinearFactor({X: np.zeros(1)}, b.residuals, b.jacobians) for b in blocks]
        solution = Problem([jackknife(blocks, {}, [X], [X])[0]]).solve({}, least_iterations=1)
        scores.append(solution.values[X][0] / solution.sigmas(X)[0])
    assert 0.75 < np.std(scores) < 1.3


def test_a_further_error_adds_its_variance():
    factor = measurements([0.0] * 4)
    wider = factor.with_error(factor.jacobians[X] * np.sqrt(0.75))
    assert Problem([wider]).solve({}).sigmas(X) == pytest.approx([1.0])


def test_information_that_noise_explains_is_taken_out():
    projector = observable_projector(np.diag([100.0, 100.0]), np.diag([1.0, 50.0]), np.ones(2))
    assert np.allclose(projector, np.diag([1, 0]))
