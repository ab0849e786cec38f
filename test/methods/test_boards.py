from copy import copy
from dataclasses import replace
from functools import cache
from itertools import islice

import cv2
import numpy as np
import pytest

from benchmarks.datasets import real
from benchmarks.simulated.boards import PLAIN_M, SQUARE_M, SQUARES, board_views
from calib_nodes.geometry.poses import invert, perturb, unit
from calib_nodes.methods.boards.kinds.checkerboard import checkerboard
from calib_nodes.methods.boards.matching import agree
from calib_nodes.methods.boards.plain import Partner, PlainBoardStage
from calib_nodes.methods.boards.plain_image import PlainImage
from calib_nodes.methods.boards.printed_stage import PrintedStage
from calib_nodes.methods.boards.settings import BoardSettings
from calib_nodes.methods.scene.drive_diagnostics import UNSETTLED
from calib_nodes.pipeline.job import Job
from calib_nodes.pipeline.run import calibrate
from calib_nodes.pipeline.settings import Settings
from calib_nodes.pipeline.stereo import camera_to_camera
from calib_nodes.recordings.opening import open_recording
from calib_nodes.recordings.ordering import still_views
from calib_nodes.rig.belief import Belief
from calib_nodes.rig.estimate import Estimate
from calib_nodes.sensors.pixels import RawPixels
from calib_nodes.simulation.lidar import Lidar
from calib_nodes.simulation.rig import make_rig
from calib_nodes.solver.calibration import Transform

from support.calib import (
    Frames,
    assert_close,
    assert_honest,
    calib,
    saved,
    write_initial,
    write_pairs,
)
from support.shared import needs_shared

RIG = make_rig(5, Lidar(columns=1800), lidar_turn_deg=(180, 0, 0), width=960, baseline_m=0.12)
T_TRUE = RIG.T_camera_lidar()


@cache
def views(checkered, **options):
    return board_views(RIG, checkered, **options)


def run(some, **job):
    return calibrate(Frames.of_views(some), Job(**job), Settings()).calibration


def test_a_checkerboard_is_found_unaided_and_a_bad_view_is_listed():
    good = views(True)
    swapped = replace(good[0], image=replace(good[3].image, name=good[0].name))
    calibration = run([swapped, *good[1:]], squares=SQUARES, square_size_m=SQUARE_M)
    assert calibration.verdict == "good" and "view00 (does not agree" in calibration.reasons[0]
    assert_close(calibration.transforms[0].T_target_source, T_TRUE, 0.15, 0.005)
    assert_honest(calibration.transforms[0], T_TRUE)


def test_a_left_handed_cloud_is_named():
    flipped = [
        replace(view, scan=replace(view.scan, points=view.scan.points * [1, -1, 1]))
        for view in views(True)
    ]
    calibration = run(flipped, squares=SQUARES, square_size_m=SQUARE_M)
    assert calibration.verdict == "failed" and "left-handed" in calibration.reasons[0]


def test_ranges_that_are_far_too_long_are_not_blamed_on_the_stated_size():
    long = [
        replace(v, scan=replace(v.scan, points=v.scan.points + 0.1 * unit(v.scan.points)))
        for v in views(True)
    ]
    (row,) = run(long, squares=SQUARES, square_size_m=SQUARE_M).refined.transforms
    assert row.range_offset_m == pytest.approx(0.1, abs=0.015)
    assert_honest(row, T_TRUE)


@needs_shared
def test_a_pattern_is_found_off_centre_on_a_far_larger_board():
    stage = PrintedStage("camera", BoardSettings(), [checkerboard((9, 6), 0.0615)])
    recording = open_recording(real("checkerboard_stereo/right_vlp32"))
    pattern = stage.detect(next(v for v in still_views(recording) if v.name == "02")).lidar[0]
    assert not pattern.is_outline and sorted(pattern.size_m) == pytest.approx([0.4305, 0.615], 0.03)


@needs_shared
def test_near_and_far_views_of_a_real_checkerboard_agree():
    real_views = list(still_views(open_recording(real("checkerboard_vlp16"))))
    near, far = (
        run(half, squares=(7, 5), square_size_m=0.095).transforms[0].T_target_source
        for half in (real_views[:10], real_views[10:])
    )
    assert_close(near, far, 0.4, 0.02)


@needs_shared
def test_stripes_and_gradients_are_not_taken_for_the_pattern():
    stage = PrintedStage("camera", BoardSettings(), [checkerboard((7, 5), 0.095)])
    for view in islice(still_views(open_recording(real("checkerboard_vlp16"))), 4, 6):
        for shades in (view.scan.ring * 7 % 16, view.scan.points[:, 1], view.scan.intensity):
            found = stage.detect(replace(view, scan=replace(view.scan, intensity=1.0 * shades)))
            assert {board.is_outline for board in found.lidar} == {
                shades is not view.scan.intensity
            }


def test_a_checkerboard_without_intensity_or_without_rings():
    bare = [replace(v, scan=replace(v.scan, intensity=None)) for v in views(True)]
    (row,) = run(bare, squares=SQUARES[::-1], square_size_m=SQUARE_M).transforms
    assert_close(row.T_target_source, T_TRUE, 0.4, 0.02)
    dense = board_views(replace(RIG, lidar=Lidar(rosette=True, columns=1800)), True, count=5)
    (row,) = run(dense, squares=SQUARES, square_size_m=SQUARE_M).transforms
    assert_close(row.T_target_source, T_TRUE, 0.15, 0.008)


@pytest.mark.parametrize(
    ("job", "cause"),
    [
        ({"squares": (8, 6), "square_size_m": SQUARE_M}, "7x5 inner corners"),
        ({"squares": (6, 4), "square_size_m": SQUARE_M}, "7x5 inner corners"),
        ({"squares": SQUARES, "square_size_m": 0.11}, "squares of 0.100 m"),
        ({"squares": SQUARES, "square_size_m": 0.05}, "squares of 0.100 m"),
    ],
)
def test_a_wrongly_stated_pattern_is_named(job, cause):
    calibration = run(views(True)[:4], **job)
    assert calibration.verdict == "failed" and cause in calibration.reasons[0]


def test_views_that_all_face_one_way_are_named():
    calibration = run(views(True, count=4, tilt_deg=1.0), squares=SQUARES, square_size_m=SQUARE_M)
    assert calibration.verdict != "good" and any("faces one way" in r for r in calibration.reasons)


@pytest.mark.parametrize("size_m", [None, PLAIN_M])
def test_a_plain_board_with_one_camera(size_m):
    (row,) = run(views(False), target="board", board_size_m=size_m).transforms
    assert_close(row.T_target_source, T_TRUE, 0.3, 0.02)
    assert_honest(row, T_TRUE)


def test_a_plain_board_is_outlined_against_things_both_like_and_unlike_it():
    image = views(False)[0].image
    picture = np.full((*image.pixels.gray().shape, 3), (150, 120, 120), np.uint8)
    # Each corner lies on a patch that joins the board at some level of brightness or warmth.
    corners = np.array([[480, 160], [640, 320], [520, 440], [360, 280]])
    behind = [(30, 30, 200), (200, 220, 255), (40, 30, 20), (230, 200, 170)]
    for centre, colour in zip(corners.tolist(), behind, strict=True):
        cv2.circle(picture, centre, 60, colour, cv2.FILLED)
    cv2.fillConvexPoly(picture, corners, (80, 125, 165))
    boards = PlainImage(replace(image, pixels=RawPixels(picture, "bgr"))).boards()
    found = [image.intrinsics.project(board.corners) for board in boards]
    assert any(np.linalg.norm(f[:, None] - corners, axis=2).min(axis=0).max() < 3 for f in found)


def test_one_board_in_the_image_is_not_given_to_either_of_two_in_the_cloud():
    stage, guess = PlainBoardStage("camera", BoardSettings(), None), Estimate.around(T_TRUE, 1, 1)
    stage.add_view(views(False)[0])
    stage.result(Belief(guess))
    (match,) = stage.used
    beside = match.lidar.shape + np.array([1.0, 0, 0, 0, 0])
    twin = replace(match, lidar=replace(match.lidar, panel=copy(match.lidar.panel), shape=beside))
    assert agree([match], guess, 3.0).matches == (match,)
    assert agree([match, twin], guess, 3.0).ambiguous


def test_rectangles_unlike_the_hung_boards_are_taken_for_furniture():
    stage = PlainBoardStage("camera", BoardSettings(), None)
    upright = replace(views(False, count=1, roll_rad=(0, 0))[0], name="upright")
    for view in (*views(False)[1:4], upright):
        stage.add_view(view)
    stage.result(None)
    *hung, board = sorted(stage.used, key=lambda match: match.view == "upright")
    assert board.view == "upright"
    larger = [
        replace(match, lidar=replace(match.lidar, shape=match.lidar.shape * [1, 1, 1, 1.5, 1.5]))
        for match in (board, hung[0])
    ]
    for front in (*larger, replace(board, view=hung[0].view)):
        assert front not in stage.completed([*hung, front], Belief(Estimate.around(T_TRUE, 30, 1)))


def test_a_wrong_board_size_is_named():
    calibration = run(views(False)[:3], board_size_m=(1.2, 0.9))
    assert calibration.verdict == "failed" and "--board-size" in calibration.reasons[0]


def test_a_stereo_partner_sharpens_the_distance():
    left, right = (PlainBoardStage(name, BoardSettings(), None) for name in RIG.T_body_cameras)
    for stage in (left, right):
        for view in views(False, count=3, camera=stage.camera):
            stage.add_view(view)
    alone = left.result(None).estimate
    left.partner = Partner(right, RIG.T_camera_lidar("camera_right") @ invert(T_TRUE))
    together = left.result(None).estimate
    assert together.sigmas[5] < 0.9 * alone.sigmas[5]
    assert_close(together.T_target_source, T_TRUE, 0.3, 0.015)


def test_the_implied_baseline_stands_beside_camera_infos():
    rectified = {name: RIG.T_camera_lidar(name) @ invert(T_TRUE) for name in RIG.T_body_cameras}
    rectified["camera"] = np.eye(4)
    rows = [
        Transform(
            name,
            "lidar",
            RIG.T_camera_lidar(name),
            intrinsics=replace(RIG.intrinsics, T_camera_rectified=T),
        )
        for name, T in rectified.items()
    ]
    implied, stated = camera_to_camera(rows, used_stereo=False)[0].rows
    assert implied[3] == stated[3] == "120.0" and stated[-1] == "0.000°, 0.0 mm"


def test_check_measures_the_points_from_the_plane(tmp_path):
    pairs = write_pairs(tmp_path / "pairs", views(True)[:5])
    words = ("check", pairs, "--squares", "7x5", "--square-size", SQUARE_M, "--out", tmp_path)
    assert calib(*words, "--calibration", write_initial(tmp_path / "a.yaml", T_TRUE)) == 0
    T_off = perturb(T_TRUE, np.array([0, 0, 0, 0, 0, 0.03]))
    assert calib(*words, "--calibration", write_initial(tmp_path / "b.yaml", T_off)) == 4
    assert saved(tmp_path, "check.yaml")["cameras"][0]["board_mm"]["mean"] == pytest.approx(
        28, abs=4
    )


def test_parallel_boards_do_not_confirm_a_calibration_that_is_off_along_them(tmp_path):
    pairs = write_pairs(tmp_path / "pairs", views(True, count=4, tilt_deg=1.0))
    words = ("check", pairs, "--squares", "7x5", "--square-size", SQUARE_M, "--out", tmp_path)
    T_off = perturb(T_TRUE, np.array([0, 0, 0, 0.05, 0, 0]))
    assert calib(*words, "--calibration", write_initial(tmp_path / "a.yaml", T_off)) == 3


def test_boards_confirm_nothing_once_the_measurement_has_failed_a_test(tmp_path, monkeypatch):
    monkeypatch.setattr(PrintedStage, "warnings", lambda *_: (UNSETTLED,))
    pairs, row = write_pairs(tmp_path / "pairs", views(True)[:3]), tmp_path / "a.yaml"
    words = ("check", pairs, "--squares", "7x5", "--square-size", SQUARE_M, "--out", tmp_path)
    assert calib(*words, "--calibration", write_initial(row, T_TRUE)) == 3
    assert "failed its own tests" in (tmp_path / "check.yaml").read_text("utf-8")


@needs_shared
def test_a_real_plain_board(tmp_path):
    assert calib("run", real("board_vlp16"), "--target", "board", "--out", tmp_path) in (0, 3)
    found, reference = (
        saved(*at)["transforms"][0] for at in ([tmp_path], [real("board_vlp16"), "reference.yaml"])
    )
    assert_close(found["T_target_source"], reference["T_target_source"], 1.0, 0.05)
