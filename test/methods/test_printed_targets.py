from dataclasses import replace
from functools import cache
from itertools import islice

import cv2
import numpy as np
import pytest

from benchmarks.datasets import real
from calib_nodes import Job, calibrate, open_recording, read_calibration, read_targets
from calib_nodes.geometry.poses import invert, perturb, pose, rotation_matrix, transform
from calib_nodes.methods.boards.kinds.aprilgrid import aprilgrid
from calib_nodes.methods.boards.kinds.charuco import charuco
from calib_nodes.methods.boards.kinds.checkerboard import checkerboard
from calib_nodes.methods.boards.kinds.tags import tags
from calib_nodes.methods.boards.panels import find_panels
from calib_nodes.methods.boards.placing import place_target
from calib_nodes.methods.boards.printed import CORNER_SIGNS, Marker
from calib_nodes.methods.boards.printed_stage import PrintedStage
from calib_nodes.methods.boards.settings import BoardSettings
from calib_nodes.methods.boards.sightings import find_targets
from calib_nodes.recordings.ordering import still_views

from support.calib import (
    Frames,
    assert_close,
    assert_honest,
    calib,
    saved,
    write_initial,
    write_pairs,
)
from support.printed import (
    CHARUCO_FILE,
    LENS,
    POSES,
    T_TRUE,
    needs_aruco,
    photograph,
    picture,
    scan,
    view,
    views,
)
from support.shared import needs_shared

pytestmark = needs_aruco


def corner_tags(size_m=0.14, ids=(1, 2, 4, 3)):
    places = CORNER_SIGNS * [0.7, 0.44]
    markers = [Marker(k, (x, y), size_m) for k, (x, y) in zip(ids, places, strict=True)]
    holes = [(x, y, 0.08) for x, y in CORNER_SIGNS * [0.32, 0.26]]
    return tags(markers, "DICT_6X6_250", (0.9, 0.64), holes)


@cache
def target(kind):
    return {
        "charuco": lambda: charuco((7, 6), 0.1, 0.07, "DICT_5X5_100"),
        "aprilgrid": lambda: aprilgrid((5, 4), 0.1, 0.03),
        "tag": lambda: tags([Marker(7, (0.08, 0.0), 0.32)], "DICT_APRILTAG_36h11", (0.7, 0.5)),
        "holes": corner_tags,
    }[kind]()


@cache
def shown(kind, count=3, **lidar):
    return views(target(kind), count, **lidar)


def run(some, *targets):
    return calibrate(Frames.of_views(some), Job(targets=targets)).calibration


def codes(calibration):
    return [each.code for each in calibration.diagnostics]


@pytest.mark.parametrize("kind", ["charuco", "aprilgrid", "holes"])
def test_a_board_that_the_image_cuts_gives_exact_points(kind):
    T = pose(POSES[0][:3, :3], [-0.95, 0.0, 1.6])
    (seen,) = find_targets(photograph([(picture(target(kind)), T)]), [target(kind)])
    errors_px = seen.pixels - LENS.project(transform(T, seen.places_m))
    assert 0.4 < len(seen.ids) / len(seen.target.points_m) < 1 and errors_px.std() < 0.15


@pytest.mark.parametrize("is_older", [False, True])
def test_both_of_opencvs_charuco_layouts_are_read(is_older):
    book = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_5X5_100)
    if hasattr(cv2.aruco, "ArucoDetector"):
        board = cv2.aruco.CharucoBoard((7, 6), 0.1, 0.07, book)
        board.setLegacyPattern(is_older)
        drawn = board.generateImage((700, 600))
    elif is_older:
        drawn = cv2.aruco.CharucoBoard_create(7, 6, 0.1, 0.07, book).draw((700, 600))
    else:
        pytest.skip("this OpenCV draws only the older layout")
    (seen,) = find_targets(np.pad(drawn, 50, constant_values=255), [target("charuco")])
    assert (seen.target is not target("charuco")) == is_older and len(seen.ids) == 30
    assert seen.pixels == pytest.approx(1000 * seen.places_m[:, :2] + [399.5, 349.5], abs=0.6)


@pytest.mark.parametrize(
    ("kind", "lidar"),
    [
        ("charuco", {}),
        ("aprilgrid", {"rings": 0}),
        ("tag", {}),
        ("holes", {"rings": 0, "intensity": False}),
    ],
)
def test_each_kind_calibrates_with_no_guess(kind, lidar):
    calibration = run(shown(kind, **lidar), target(kind))
    (row,) = calibration.refined.transforms
    assert calibration.refined.verdict == "good" and "board_views_left_out" not in codes(
        calibration
    )
    assert_close(row.T_target_source, T_TRUE, 0.2, 0.008)
    assert_honest(row, T_TRUE)


@pytest.mark.parametrize("rings", [0, 64])
def test_black_that_gives_no_return_places_a_small_checkerboard(rings):
    small, T = checkerboard((7, 5), 0.03), pose(POSES[0][:3, :3], [0.05, -0.1, 0.6])
    cloud = scan([(picture(small), T)], rings, intensity=False, black_is_lost=True)
    found = place_target(find_panels(cloud, (0.0, 2.0))[0], cloud, small)[0]
    assert found.centre == pytest.approx((invert(T_TRUE) @ T)[:3, 3], abs=0.001)
    assert not found.is_outline and found.size_m == pytest.approx(small.extent_m, rel=0.005)


def test_rings_along_the_edges_leave_the_place_across_them_loose():
    T = pose(np.array([[0.0, 0, 1], [-1, 0, 0], [0, -1, 0]]), [3.5, 0, 0.02])
    cloud = scan([(picture(target("tag")), T_TRUE @ T)], 32, intensity=False)
    found = place_target(find_panels(cloud, (0.0, 4.5))[0], cloud, target("tag"))[0]
    up = found.panel.axes[:2, 2]
    sigma_m = np.sqrt(up @ found.shape_covariance[:2, :2] @ up)
    assert 0.004 < sigma_m < 0.03 and abs(found.centre[2] - 0.02) < 2 * sigma_m


def test_several_boards_and_copies_share_one_view():
    turns = ([0.3, 0.4, 0.3], [-0.4, 0.0, -0.4], [0.2, -0.4, 0.5])
    places = ([-0.95, -0.1, 2.3], [0.1, -0.1, 1.9], [1.15, -0.1, 2.4])
    boards = [
        (target(kind), pose(rotation_matrix(turn), place))
        for kind, turn, place in zip(("tag", "charuco", "tag"), turns, places, strict=True)
    ]
    outcome = calibrate(
        Frames.of_views([view(boards)]), Job(targets=[target("charuco"), target("tag")])
    )
    assert sum(mark.used for mark in outcome.evidence.marks) == 3
    assert_close(outcome.calibration.transforms[0].T_target_source, T_TRUE, 0.3, 0.015)


def test_a_board_that_reads_both_ways_up_is_taken_upright_and_is_not_good():
    facing = [(target("holes"), pose(rotation_matrix([0.1, 0.1, 0.1]), [0.1, 0, 1.8]))]
    calibration = run([view(facing, rings=0, intensity=False)], target("holes"))
    assert calibration.verdict == "partial" and "board_taken_upright" in codes(calibration)
    assert_close(calibration.transforms[0].T_target_source, T_TRUE, 0.5, 0.02)


@pytest.mark.parametrize(
    ("kind", "stated", "named"),
    [
        ("charuco", lambda: charuco((7, 6), 0.1, 0.07, "DICT_4X4_50"), "DICT_5X5_50 (ids 0 to 20)"),
        ("charuco", lambda: charuco((6, 5), 0.1, 0.07, "DICT_5X5_100"), "7x6 squares"),
        ("charuco", lambda: charuco((7, 5), 0.1, 0.07, "DICT_5X5_100"), "7x6 squares"),
        ("charuco", lambda: charuco((7, 6), 0.13, 0.091, "DICT_5X5_100"), "squares of 0.100 m"),
        ("aprilgrid", lambda: aprilgrid((4, 5), 0.1, 0.03), "5x4 tags"),
        ("tag", lambda: replace(target("tag"), size_m=(0.9, 0.7)), "board of 0.70 × 0.50 m"),
        ("holes", lambda: corner_tags(size_m=0.18), "m, not 0.18 m"),
        ("holes", lambda: corner_tags(ids=(1, 2, 3, 4)), "not where the target file puts them"),
        ("holes", lambda: corner_tags(ids=(5, 6, 7, 8)), "ids 1, 2, 3, 4"),
    ],
)
def test_a_wrong_statement_is_named_with_what_was_seen(kind, stated, named):
    calibration = run(shown(kind, 2), stated())
    assert calibration.verdict == "failed" and named in calibration.reasons[0]


def test_run_rig_and_check_take_a_target_file(tmp_path):
    pairs, file = write_pairs(tmp_path / "pairs", shown("charuco")), tmp_path / "board.yaml"
    file.write_text(CHARUCO_FILE)
    words = (pairs, "--target-file", file, "--out", tmp_path / "out")
    assert calib("run", *words, "--squares", "7x5") == 2
    assert calib("rig", *words) in (0, 3)
    rows = {row["source"]: row for row in saved(tmp_path / "out")["transforms"]}
    assert_close(invert(np.array(rows["camera"]["T_target_source"])), T_TRUE, 0.3, 0.01)
    T_off = perturb(T_TRUE, np.array([0, 0, 0, 0, 0, 0.03]))
    assert calib("check", *words, "--calibration", write_initial(tmp_path / "a.yaml", T_off)) == 4


@needs_shared
def test_a_real_small_checkerboard_is_told_from_the_gaps_in_its_stand():
    stage = PrintedStage("camera", BoardSettings(), [checkerboard((7, 5), 0.03)])
    folder = real("checkerboard_dense")
    T = read_calibration(folder / "reference.yaml").transforms[0].T_target_source
    for seen in map(stage.detect, islice(still_views(open_recording(folder)), 0, 6, 5)):
        centre = transform(T, seen.lidar[0].centre)
        assert centre == pytest.approx(seen.image[0].T_camera_board[:3, 3], abs=0.01)


@needs_shared
def test_one_view_of_a_real_board_with_holes():
    folder = real("holes_mid360")
    job = Job(targets=read_targets(folder / "target.yaml"))
    found = calibrate(open_recording(folder), job).calibration
    reference = read_calibration(folder / "reference.yaml")
    assert_close(*(c.transforms[0].T_target_source for c in (found, reference)), 1.0, 0.04)
