from dataclasses import replace

import numpy as np
import pytest

from calib_nodes.diagnostic import from_texts, texts
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.estimation.problem import Problem
from calib_nodes.geometry.poses import difference, perturb, pose, rotation_matrix, transform
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.rig.camera_model import LENS_SIGMAS, CameraModel
from calib_nodes.rig.keys import LENS, POSE, READOUT
from calib_nodes.simulation.rig import make_rig
from calib_nodes.solver.faults import VETOES
from calib_nodes.solver.overlay_fit import FieldOfView
from calib_nodes.solver.settings import SolverSettings
from calib_nodes.solver.solve import solve
from calib_nodes.solver.verdict import judge

from support.calib import assert_honest

T_TRUE = pose(rotation_matrix([1.2, -1.2, 1.2]), [0.1, -0.3, 0.2])


def stage(name="a", T=T_TRUE, blind=None, others=()):
    """Sure to a milliradian and a millimetre, but for one direction."""
    information = 1e6 * np.eye(6)
    if blind is not None:
        information -= 1e6 * np.outer(blind, blind) / np.dot(blind, blind)
    factors = (LinearFactor.from_information({POSE: T}, information), *others)
    return StageResult(name, factors, from_texts(["Do more."]))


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
    assert solution.verdict == "partial" and "Do more." in texts(solution.reasons)
    assert solution.transform.undetermined == ("ty",) and solution.transform.sigma_m[1] is None
    assert np.allclose(solution.transform.T_target_source, T_initial, atol=1e-6)


@pytest.mark.parametrize(
    ("is_camera", "named"),
    [
        (True, "yaw (σ is 0.8°) and the height"),
        (False, "pitch (σ is 0.8°) and the sideways offset"),
    ],
)
def test_an_undetermined_axis_is_named_with_its_sigma_and_its_limit(is_camera, named):
    information = np.diag([1e6, np.radians(0.795) ** -2, 1e6, 1e6, 0, 1e6])
    weak = StageResult("a", (LinearFactor.from_information({POSE: T_TRUE}, information),))
    solution = solve("a", "lidar", [weak], SolverSettings(), T_TRUE, is_camera=is_camera)
    assert solution.reasons[0].text == (
        f"Not determined: {named} (not measured), in the axes of a. "
        "`good` needs a σ of at most 0.5° and 50 mm."
    )


@pytest.mark.parametrize(("found", "refined"), [(2e-4, False), (2e-3, True)])
def test_tangential_terms_are_refined_only_if_the_data_shows_a_need(found, refined):
    # The data sees rx less p1, and p1 and p2 to 2e-4: an error in p1 is one in rx.
    rows = np.zeros((8, 6 + len(LENS_SIGMAS)))
    rows[:6, :6], rows[0, 13], rows[6:, 13:] = 1e5 * np.eye(6), -1e5, np.eye(2) / 2e-4
    about = {POSE: T_TRUE, LENS: found * np.eye(len(LENS_SIGMAS))[7]}
    factor = LinearFactor.from_information(about, rows.T @ rows)
    estimate = solved(StageResult("a", (factor,))).estimate
    moved = difference(estimate.T_target_source, T_TRUE)[0]
    assert moved == pytest.approx(0 if refined else -found, abs=0.1 * found)
    assert (estimate.sigmas[0] > 1.5e-4) == refined


def test_a_slanted_blind_direction_leaks_into_the_other_sigmas():
    row = solved(stage(blind=[0, 0, 0, 0.03, 1, 0])).transform
    assert row.sigma_m[0] == pytest.approx(0.03, rel=0.05) and row.sigma_m[2] < 0.002


def shifted(name, metres):
    return stage(name, perturb(T_TRUE, metres * np.eye(6)[3]))


@pytest.mark.parametrize("gap_m", [0.012, 0.04])
def test_two_stages_that_disagree_are_not_good_and_sigma_covers_both(gap_m):
    solution = solved(stage("a"), shifted("b", gap_m))
    assert solution.verdict == "partial" and solution.reasons[0].code == "stage_disagrees"
    assert solution.transform.sigma_m[0] == pytest.approx(gap_m / 2, rel=0.05)


def test_a_gap_that_their_sigmas_explain_is_no_disagreement():
    solution = solved(stage("a"), shifted("b", 0.004))
    assert (solution.verdict, solution.reasons) == ("good", ())


def test_a_stage_that_the_others_agree_against_is_left_out_and_named():
    solution = solved(stage("a"), shifted("b", 0.04), stage("c"))
    (reason,) = solution.reasons
    assert (solution.verdict, reason.code, reason.values[0]) == ("good", "stage_left_out", "b")
    assert np.allclose(solution.transform.T_target_source, T_TRUE, atol=1e-5)


def test_three_stages_that_all_differ_have_no_majority():
    assert solved(stage("a"), shifted("b", 0.02), shifted("c", 0.04)).verdict == "partial"


@pytest.mark.parametrize("veto", [each for each in VETOES if each.code != "image_stabilised"])
def test_some_warnings_bar_good_however_small_sigma_is(veto):
    solution = solved(replace(stage(), warnings=(veto,)))
    assert solution.verdict == "partial" and not solution.transform.undetermined


def test_the_unseen_scale_of_the_ranges_is_in_a_cameras_offsets():
    seen = FieldOfView(CameraModel(make_rig(0).stated_intrinsics))
    row = solve("camera", "lidar", [stage()], SolverSettings(), None, (), seen).refined.transform
    assert row.sigma_m == pytest.approx(np.hypot(0.001, 0.005 * T_TRUE[:3, 3]), rel=0.01)


def test_a_failure_gives_no_transform():
    calibration = judge([solved(StageResult("a", advice=from_texts(["Drive."])))])
    assert (calibration.verdict, calibration.transforms) == ("failed", ())
    assert calibration.reasons == ("Drive.",)


def test_the_drives_tracks_overrule_a_motion_stage_that_conflicts_with_them():
    motion = stage("motion", perturb(T_TRUE, np.array([0, 0, 0, 0.5, 0, 0])))
    readout = LinearFactor.from_information({READOUT: np.zeros(1)}, np.eye(1))
    solution = solved(motion, stage("natural", others=[readout]))
    assert solution.verdict == "good" and list(solution.transform.stages) == ["motion", "natural"]
    assert np.allclose(solution.transform.T_target_source, T_TRUE, atol=1e-4)


def test_a_solve_that_does_not_converge_claims_nothing(monkeypatch):
    stages, whole = [stage("a"), stage("b", perturb(T_TRUE, np.full(6, 0.002)))], Problem.solve
    assert all(each.estimate for each in stages)
    monkeypatch.setattr(Problem, "solve", lambda self, start: whole(self, start, max_iterations=0))
    solution = solved(*stages)
    assert len(solution.transform.undetermined) == 6 and "converge" in solution.reasons[1].text


@pytest.mark.parametrize(("centre_rad", "verdict"), [(0.004, "good"), (0.02, "partial")])
def test_a_wrong_lens_moves_one_result_and_widens_its_sigma(centre_rad, verdict):
    camera, lens = CameraModel(make_rig().intrinsics), np.array([0.006, 0, centre_rad, *[0] * 6])
    known = stage(others=[LinearFactor.from_information({LENS: lens}, 1e10 * np.eye(9))])
    seen = FieldOfView(camera)
    solution = solve("camera", "lidar", [known], SolverSettings(), field_of_view=seen)
    given, refined = solution.transform, solution.refined.transform
    assert (solution.verdict, solution.refined.verdict) == (verdict, "good")
    assert verdict == "good" or "refined.yaml" in solution.reasons[0].text
    assert np.allclose(refined.T_target_source, T_TRUE, atol=1e-5)
    assert pytest.approx(camera.lens(lens).K, abs=0.01) == refined.intrinsics.K

    points = seen.points(T_TRUE)
    true_px = refined.intrinsics.project(transform(T_TRUE, points))
    best, plain = (
        np.sqrt(np.mean((camera.given.project(transform(T, points)) - true_px) ** 2))
        for T in (given.T_target_source, T_TRUE)
    )
    assert best < plain / 2 and given.sigma_px > refined.sigma_px
    assert_honest(given, T_TRUE, claimed=5, sigmas=1.01)
