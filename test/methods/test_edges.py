"""Standing boxes and bare rooms, which have no corner that both sensors see."""

from dataclasses import replace
from functools import cache

import cv2
import numpy as np
import pytest

from benchmarks.simulated.faults import turned_by
from calib_nodes.features.image_edges import is_ink
from calib_nodes.features.segments import Segments
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.poses import difference, perturb, pose, rotation_matrix, unit
from calib_nodes.methods.boxes.diagnostics import AMBIGUOUS, NO_MATCH, ONE_PLACE
from calib_nodes.methods.boxes.edge_stage import EdgeSearch
from calib_nodes.methods.boxes.settings import TrihedronSettings
from calib_nodes.methods.boxes.stage import TrihedronStage
from calib_nodes.methods.scene.drive_diagnostics import STABILISED
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.results.summary import summary
from calib_nodes.rig.belief import Belief
from calib_nodes.rig.camera_model import CameraModel
from calib_nodes.rig.estimate import Estimate
from calib_nodes.rig.keys import LENS, POSE, RANGE, RING_RANGE
from calib_nodes.sensors.frames import DecodedPixels
from calib_nodes.simulation.flaws import Flaws
from calib_nodes.simulation.recording import simulate
from calib_nodes.simulation.rig import make_rig
from calib_nodes.simulation.room import furnished_room
from calib_nodes.solver.overlay_fit import FieldOfView
from calib_nodes.solver.settings import SolverSettings
from calib_nodes.solver.solve import solve
from calib_nodes.solver.verdict import judge

from support.calib import assert_close, assert_honest
from support.jacobians import assert_jacobians, spy_on_solves

OFF = np.array([0.03, -0.03, 0.03, 0.06, -0.06, 0.06])


@cache
def stops(**look):
    rig = make_rig(3, width=960, flaws=Flaws.drawn(3, 1.0))
    views = simulate(3, "stops", rig, furnished_room(3, **look)).views(sweeps=8)
    return views, rig.T_camera_lidar()


def measured(views, T_guess, sigma_deg=8.0, sigma_m=0.4):
    stage = TrihedronStage("camera", TrihedronSettings())
    for view in views:
        stage.add_view(view)
    result = stage.result(Belief(Estimate.around(T_guess, sigma_deg, sigma_m)))
    return stage, result, solve("camera", "lidar", [result], SolverSettings())


def repainted(view, bgr):
    pixels = DecodedPixels(np.ascontiguousarray(bgr))
    return replace(view, image=replace(view.image, pixels=pixels))


def test_standing_boxes_give_one_answer_from_opposite_starts(monkeypatch):
    (views, T_true), seen = stops(standing=True, printed=True), spy_on_solves(monkeypatch)
    stage, result, solution = measured(views, perturb(T_true, OFF))
    assert solution.verdict == "good" and not result.advice
    assert_close(solution.transform.T_target_source, T_true, 0.25, 0.01)
    assert_honest(solution.transform, T_true, claimed=6)
    other = measured(views, perturb(T_true, -OFF))[2].estimate
    # An edge with a second line at the rim of its gate may be taken from one start only.
    assert (np.abs(other.minus(solution.estimate)) < other.sigmas).all()
    assert assert_jacobians(*seen["EdgeFactor"]) > {POSE, LENS, RANGE, RING_RANGE}

    assert "on 3 boxes" in stage.describe(views[0].name)
    assert {row[0] for row in result.evidence.tables[0].rows} == {view.name for view in views}
    words = summary(judge([solution]))
    assert "No box was used" not in words and "The least certain axis is" in words


def with_one_stop_turned(number, R):
    views, T_true = stops(standing=True, printed=True)
    views = [replace(view, span_ns=(k, k + 1)) for k, view in enumerate(views)]
    image = views[number].image
    views[number] = replace(views[number], image=turned_by(image.intrinsics, R)(image))
    return *measured(views, T_true, 0.3, 0.02), T_true


def test_a_camera_knocked_before_the_last_stop_is_named_and_both_mountings_are_covered():
    R = rotation_matrix(np.radians([0.5, 0, 0]))
    _, result, solution, T_before = with_one_stop_turned(-1, R)
    (warning,) = result.warnings
    assert warning.code == "stop_disagrees" and warning.values[1] == pytest.approx(0.5, abs=0.1)
    assert solution.verdict == "partial"
    for T in (T_before, pose(R) @ T_before):
        assert_honest(solution.transform, T, sigmas=3)


def test_a_live_run_fits_only_the_new_stop_and_still_sees_its_knock(monkeypatch):
    views, T_true = stops(standing=True, printed=True)
    views = [replace(view, span_ns=(k, k + 1)) for k, view in enumerate(views)]
    image, belief = views[-1].image, Belief(Estimate.around(T_true, 0.02, 0.001))
    stage = measured(views[:-1], T_true, 0.02, 0.001)[0]
    knocked = turned_by(image.intrinsics, rotation_matrix(np.radians([0.5, 0, 0])))(image)
    stage.add_view(replace(views[-1], image=knocked))
    searches, search = [], EdgeSearch.if_turned
    monkeypatch.setattr(EdgeSearch, "if_turned", lambda own: searches.append(own) or search(own))
    assert [each.code for each in stage.result(belief).warnings] == ["stop_disagrees"]
    assert len(searches) == 1


def test_a_stop_that_those_around_it_agree_against_is_left_out():
    stage, result, solution, T_true = with_one_stop_turned(1, rotation_matrix([0, 0.012, 0]))
    assert [each.code for each in result.warnings] == ["stop_left_out"]
    assert stage.outcome(stage.view_names[1]) == result.warnings[0]
    assert solution.verdict == "good"
    assert_honest(solution.transform, T_true, sigmas=3)

    # Beside a stabilised drive nothing is claimed, and the overlay is as wrong as the picture lags.
    lens, lag_rad = result.evidence.views[0].image.intrinsics, 0.01
    lagging = StageResult("natural", warnings=(STABILISED,), unmodelled_rad=lag_rad / 2**0.5)
    seen = FieldOfView(CameraModel(lens))
    row = solve("camera", "lidar", [lagging, result], SolverSettings(), None, (), seen).transform
    assert len(row.undetermined) == 6
    assert row.sigma_px == pytest.approx(lens.focal_px * lag_rad, rel=0.3)


def test_a_chequered_sheet_is_not_taken_for_the_edge_beside_it():
    views, T_true = stops(standing=True, chequered=True)
    _, result, solution = measured(views, perturb(T_true, OFF / 3), 1.0, 0.3)
    assert any("print beside it" in row[-1] for row in result.evidence.tables[0].rows)
    assert_weak_but_honest(solution, T_true)


def assert_weak_but_honest(solution, T_true):
    """The sheets hide so many edges that three axes are near the limit for a claim."""
    assert_honest(solution.transform, T_true, claimed=3)
    estimate = solution.estimate
    assert all(np.abs(difference(estimate.T_target_source, T_true)) < 3.5 * estimate.sigmas[:6])


def among_chequered_sheets(seed):
    rig = make_rig(seed, width=960, flaws=Flaws.drawn(seed, 1.0))
    views = simulate(seed, "stops", rig, furnished_room(seed, chequered=True)).views(sweeps=8)
    T_true = rig.T_camera_lidar()
    return measured(views, perturb(T_true, OFF / 3), 1.0, 0.3)[2], T_true


def test_true_edges_are_found_among_a_chequered_sheets_own_lines():
    assert_weak_but_honest(*among_chequered_sheets(2))


@pytest.mark.parametrize("seed", [3, 6])
def test_a_chequered_sheets_own_lines_are_not_taken_for_a_corner_or_a_box(seed):
    """Whether enough true edges are left depends on OpenCV's version of the line detector."""
    solution, T_true = among_chequered_sheets(seed)
    if solution.verdict == "failed":
        # Either reason shows that the cloud's own edges were found.
        assert solution.reasons in ((NO_MATCH,), (AMBIGUOUS,))
    else:
        assert_weak_but_honest(solution, T_true)


@pytest.mark.parametrize("seed", [1005, 1023, 1080, 1083])
def test_a_printed_frame_is_not_taken_for_the_edges_around_it(seed):
    flaws = Flaws.drawn(seed, 3 * (seed % 100 + 0.5) / 100)
    upside_down = (180 * (seed % 2), 0, 0)
    rig = make_rig(seed, lidar_turn_deg=upside_down, fisheye=seed % 5 == 0, flaws=flaws)
    views = simulate(seed, "stops", rig, furnished_room(seed, printed=True)).views(sweeps=8)
    T_guess = perturb(rig.T_camera_lidar(), np.array([0.005, 0.005, 0.005, 0.02, 0.3, 0.02]))
    assert_honest(measured(views, T_guess, 0.5, 0.3)[2].transform, rig.T_camera_lidar(), claimed=5)


@pytest.mark.parametrize(
    ("shades", "ink"),
    [
        ({50: 20, 54: 150}, True),
        ({47: 20, 50: 150}, True),
        ({49: 240, 51: 150}, True),
        ({50: 90}, False),
        ({50: 110, 54: 20, 57: 110}, False),
        ({49: 20, 51: 90}, False),
    ],
    ids=["left side", "right side", "thin", "step", "step beside ink", "taped crease"],
)
def test_ink_is_told_from_an_edge_by_the_shades_on_its_two_sides(shades, ink):
    gray = np.full((100, 100), 150, np.uint8)
    for column, shade in shades.items():
        gray[:, column:] = shade
    camera = Intrinsics(100, 100, np.array([[100.0, 0, 50], [0, 100, 50], [0, 0, 1]]))
    rays = camera.unproject(np.array([[49.5, 20], [49.5, 80]]))
    assert is_ink(cv2.GaussianBlur(gray, (3, 3), 0), camera, rays) == ink


def test_the_summary_says_when_only_the_room_was_used():
    views, T_true = stops(cartons=0)
    solution = measured(views, perturb(T_true, OFF / 3), 1.0, 0.3)[2]
    assert_honest(solution.transform, T_true, claimed=1)
    assert "No box was used" in summary(judge([solution]))


def test_one_place_seen_twice_is_no_surer_than_once():
    (view, *_), T_true = stops(standing=True, printed=True)
    once = measured([view], T_true, 1.0, 0.1)[2].estimate
    _, result, solution = measured([view, replace(view, name="again")], T_true, 1.0, 0.1)
    assert (solution.estimate.sigmas > 0.85 * once.sigmas).all()
    assert result.advice == (ONE_PLACE,)


def test_a_figure_that_only_the_camera_saw_does_not_spoil_a_stop():
    views, T_true = stops(standing=True, printed=True)
    bgr = views[1].image.pixels.bgr().copy()
    bgr[:, 380:520] = 60
    solution = measured([views[0], repainted(views[1], bgr), views[2]], T_true, 1.0, 0.3)[2]
    assert_close(solution.transform.T_target_source, T_true, 0.25, 0.01)
    assert_honest(solution.transform, T_true, claimed=6)


def test_mirrored_images_give_no_transform():
    views, T_true = stops(standing=True, printed=True)
    mirrored = [repainted(view, view.image.pixels.bgr()[:, ::-1]) for view in views]
    solution = measured(mirrored, T_true)[2]
    assert solution.verdict == "failed" and "mirrored" in solution.reasons[0].text


@pytest.mark.parametrize("seed", range(5))
def test_pieces_of_a_line_are_joined_unless_their_contrast_flips(seed):
    start, end = np.column_stack([np.random.default_rng(seed).uniform(-0.5, 0.5, (2, 2)), [1, 1]])
    shares = np.array([0.0, 0.33, 0.335, 0.66, 0.665, 1.0])
    tips = unit(start + np.outer(shares, end - start))
    whole = Segments(tips[::2], tips[1::2], 0.002).joined()
    assert whole.lengths == pytest.approx([np.linalg.norm(tips[0] - tips[-1])])
    assert len(Segments(tips[[0, 3, 4]], tips[[1, 2, 5]], 0.002).joined().starts) == 3
