import numpy as np
import pytest

from calib_nodes.geometry.poses import perturb, pose, rotation_matrix
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.observations.fit import fit
from calib_nodes.observations.honesty import seen_part, widened
from calib_nodes.observations.observation import LinearObservation, Rows
from calib_nodes.rig.estimate import Estimate
from calib_nodes.solver.solve import SolverSettings, solve
from calib_nodes.solver.verdict import judge

T_TRUE = pose(rotation_matrix([1.2, -1.2, 1.2]), [0.1, -0.3, 0.2])
TRUTH = Estimate.around(T_TRUE, 30, 1)


def stage(name="a", T=T_TRUE, blind=None):
    """Sure to a milliradian and a millimetre, but for one direction."""
    information = np.diag([1e6] * 6 + [0.0])
    if blind is not None:
        way = np.append(blind, 0.0) / np.linalg.norm(blind)
        information -= 1e6 * np.outer(way, way)
    estimate = Estimate(T, 0.0, np.linalg.inv(information + np.eye(7)))
    return StageResult(
        name,
        estimate,
        (LinearObservation.from_information(name, estimate, information),),
        ("Do more.",),
    )


def solved(*stages, T_initial=None):
    return solve("camera", "lidar", stages, SolverSettings(), T_initial)


def test_two_stages_add_up_and_advice_is_dropped_when_good():
    solution = solved(stage("a"), stage("b"))
    assert (solution.verdict, solution.reasons) == ("good", ())
    assert solution.transform.sigma_m == pytest.approx([0.001 / 2**0.5] * 3, rel=1e-3)
    assert solution.transform.time_offset_s is None


def test_a_blind_axis_is_named_and_keeps_its_initial_value():
    T_initial = perturb(T_TRUE, np.array([0, 0, 0, 0, 0.4, 0]))
    solution = solved(stage(blind=[0, 0, 0, 0, 1, 0]), T_initial=T_initial)
    assert solution.verdict == "partial" and "Do more." in solution.reasons
    assert solution.transform.undetermined == ("ty",) and solution.transform.sigma_m[1] is None
    assert np.allclose(solution.transform.T_target_source, T_initial, atol=1e-6)


def test_a_slanted_blind_direction_leaks_into_the_other_sigmas():
    row = solved(stage(blind=[0, 0, 0, 0.03, 1, 0])).transform
    assert row.sigma_m[0] == pytest.approx(0.03, rel=0.05) and row.sigma_m[2] < 0.002


def test_stages_that_disagree_widen_sigma_and_say_so():
    solution = solved(stage("a"), stage("b", perturb(T_TRUE, np.array([0, 0, 0, 0.04, 0, 0]))))
    assert solution.transform.sigma_m[0] > 0.01 and "disagrees" in solution.reasons[0]


def test_a_failure_gives_no_transform():
    calibration = judge([solved(StageResult("a", advice=("Drive.",)))])
    assert (calibration.verdict, calibration.transforms) == ("failed", ())
    assert calibration.reasons == ("Drive.",)


def test_the_fit_ignores_outliers_and_its_sigma_matches_monte_carlo():
    random, scores = np.random.default_rng(0), []
    for _ in range(60):
        # Three times as noisy as stated, and every tenth block wild.
        blocks = [3 * random.normal(size=6) + 300 * (k % 10 == 0) for k in range(30)]
        rows = [Rows(block, 1e3 * random.normal(size=(6, 7)), block=6) for block in blocks]
        found = fit([LinearObservation("kind", "", TRUTH, each) for each in rows], TRUTH).estimate
        scores.append(found.minus(TRUTH) / found.sigmas)
    assert 0.8 < np.std(scores) < 1.25


def test_information_that_noise_explains_is_taken_out():
    seen = seen_part(np.diag([100.0, 100.0]), np.diag([1.0, 50.0]), np.ones(2))
    assert np.allclose(seen, np.diag([1, 0]))
    assert np.allclose(widened(np.diag([4.0, 0.0]), np.eye(2) * 0.75), np.diag([1, 0]))
