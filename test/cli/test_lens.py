"""`calib lens`, runs with no intrinsics, and the disparity cloud, on drawn images."""

from dataclasses import replace
from functools import cache

import cv2
import numpy as np
import pytest

from benchmarks.datasets import real
from benchmarks.simulated.boards import SQUARE_M, board_views
from calib_nodes.geometry.poses import invert, pose, transform
from calib_nodes.methods.evidence import Evidence
from calib_nodes.pipeline.stereo_cloud import with_stereo_clouds
from calib_nodes.recordings.photos import open_photos
from calib_nodes.recordings.recording import Selection
from calib_nodes.results.colouring import PLY_VERTEX
from calib_nodes.sensors.frames import DecodedPixels
from calib_nodes.sensors.intrinsics_files import read_calibrations
from calib_nodes.simulation.rig import CAMERA_FRAMES, make_rig
from calib_nodes.solver.calibration import Calibration, Outcome, Transform

from support.bags import IMAGE, info, picture, write_bag
from support.calib import assert_close, calib, refusal, saved, write_initial, write_pairs
from support.shared import needs_shared

RIG, BOARD = make_rig(baseline_m=0.2), ("--squares", "7x5", "--square-size", SQUARE_M)


@cache
def views(camera=CAMERA_FRAMES[0]):
    return board_views(RIG, checkered=True, tilt_deg=35.0, camera=camera)


def codes(folder):
    return [each["code"] for each in saved(folder)["diagnostics"]]


def test_a_stereo_pair_gets_files_that_state_its_baseline(tmp_path, capsys):
    for side, camera in zip(("left", "right"), CAMERA_FRAMES, strict=True):
        for number, view in enumerate(views(camera)):
            cv2.imwrite(str(tmp_path / f"{side}-{number:04}.png"), view.image.pixels.gray())
    # Seven far boards in a row leave most of the image unseen.
    out = tmp_path / "out"
    assert calib("lens", tmp_path, "--out", out, *BOARD) == 3
    assert "lens_unsupported" in codes(out) and "camera_info_right.yaml" in capsys.readouterr().out
    (row,) = saved(out)["transforms"]
    assert (row["target"], row["source"]) == ("right", "left")
    assert_close(row["T_target_source"], pose(np.eye(3), [-0.2, 0, 0]), 0.5, 0.006)
    (left,), (right,) = (
        read_calibrations(out / f"camera_info_{s}.yaml") for s in ("left", "right")
    )
    assert not left.has_baseline and right.P[0, 3] / right.P[0, 0] == pytest.approx(-0.2, abs=0.002)
    assert (
        abs(left.K[0, 0] - RIG.intrinsics.K[0, 0])
        < 4 * saved(out)["lenses"][0]["sigma_intrinsics"]["fx"]
    )
    assert cv2.imread(str(out / "lens_support_left.png")) is not None
    # A second result does not stand beside the first one's files.
    assert calib("lens", tmp_path, "--image", "left-*", "--out", out, *BOARD) == 3
    assert [file.name for file in out.glob("*_*.*") if "left" in file.name] == []
    assert saved(out)["transforms"] == [] and (out / "camera_info_camera.yaml").exists()


def test_a_run_with_no_lens_file_finds_one_and_both_files_hold_it(tmp_path, capsys):
    (pairs := write_pairs(tmp_path / "pairs", views())).joinpath("camera.yaml").unlink()
    out, T_true = tmp_path / "out", RIG.T_camera_lidar()
    assert "--target-file" in refusal(capsys, "run", pairs, "--out", out)
    assert "--intrinsics" in refusal(capsys, "pick", pairs, "--out", out)
    bare = write_initial(tmp_path / "bare.yaml", T_true)
    assert "--intrinsics" in refusal(capsys, "check", pairs, "--out", out, "--calibration", bare)
    assert calib("run", pairs, "--out", out, *BOARD) in (0, 3) and "lens_found" in codes(out)
    (row,) = saved(out)["transforms"]
    assert saved(out, "refined.yaml")["transforms"] == [row]
    assert_close(row["T_target_source"], T_true, 0.5, 0.03)
    error_px = abs(row["intrinsics"]["K"][0][0] - RIG.intrinsics.K[0, 0])
    assert error_px < min(4 * row["sigma_intrinsics"]["fx"], 4)
    assert calib("check", pairs, "--calibration", out, "--out", tmp_path / "check", *BOARD) in (
        0,
        3,
    )


def test_what_is_lacking_is_said(tmp_path, capsys):
    out = tmp_path / "out"
    assert "--target-file" in refusal(capsys, "lens", tmp_path, "--out", out)
    assert "no image" in refusal(capsys, "lens", tmp_path, "--out", out, *BOARD)
    for number in range(3):
        cv2.imwrite(str(tmp_path / f"{number}.png"), views()[0].image.pixels.gray())
    assert calib("lens", tmp_path, "--out", out, *BOARD) == 4
    assert codes(out) == ["lens_too_few_views"]
    cv2.imwrite(str(tmp_path / "3.png"), np.zeros((40, 40), np.uint8))
    assert "3.png" in refusal(capsys, "lens", tmp_path, "--out", out, *BOARD)


def test_of_a_bag_each_pose_is_taken_once_by_all_cameras(tmp_path):
    """Nine poses of two seconds each, and a picture that changes between them."""
    random, rows = np.random.default_rng(0), []
    for step in range(9 * 12):
        if step % 12 in (0, 10, 11):
            gray = cv2.resize(random.integers(0, 255, (6, 8), np.uint8), (64, 48))
            gray[0, 0] = step // 12 if step % 12 == 0 else 99
        for lag_ns, side in enumerate(("left", "right")):
            stamp_ns = IMAGE.stamp_ns + step * 200_000_000 + lag_ns
            image = picture(side, pixels=DecodedPixels(gray), stamp_ns=stamp_ns)
            rows += [(stamp_ns, f"/{side}/image_raw", image)]
    rows.append((stamp_ns, "/left/camera_info", info("left", focal=0.0)))
    photos = open_photos(write_bag(tmp_path / "bag", rows), Selection(), [])
    left, right = ([(i.name, i.pixels.gray()[0, 0]) for i in photos[s]] for s in ("left", "right"))
    assert left == right and [pose for _, pose in left] == list(range(9))


@pytest.mark.parametrize(("order", "source"), [(1, "CameraInfo"), (-1, "the two mountings")])
def test_the_disparity_cloud_lies_on_the_lidars_unless_the_mounting_is_wrong(order, source):
    lenses = dict.fromkeys(CAMERA_FRAMES, RIG.intrinsics)
    for camera, x_m in zip(CAMERA_FRAMES * (source == "CameraInfo"), (0, -0.2), strict=False):
        lenses[camera] = replace(RIG.intrinsics, T_camera_rectified=pose(np.eye(3), [x_m, 0, 0]))
    shown = tuple(replace(views(camera)[0], span_ns=None) for camera in CAMERA_FRAMES[::order])

    def merged(error):
        rows = [
            Transform(c, "lidar", RIG.T_camera_lidar(c) @ invert(error), intrinsics=lenses[c])
            for c in CAMERA_FRAMES[::order]
        ]
        outcome = with_stereo_clouds(Outcome(Calibration("good", (), rows), Evidence(shown)))
        ((_, _, _, apart_mm, bias_mm, apart_px, _),) = outcome.evidence.tables[0].rows
        assert source in outcome.evidence.tables[0].note
        return *outcome.files.values(), float(apart_mm), float(bias_mm), float(apart_px)

    ply, apart_mm, bias_mm, apart_px = merged(np.eye(4))
    assert apart_px < 0.3 and abs(bias_mm) < 25
    vertices = np.frombuffer(ply.partition(b"end_header\n")[2], PLY_VERTEX)
    is_lidar = (vertices["rgb"] == (255, 0, 255)).all(axis=1)
    assert is_lidar.sum() == len(shown[0].scan.points) and (~is_lidar).sum() > 100_000
    # The floor is 0.6 m below the body.
    heights_m = transform(RIG.T_body_lidar, vertices["xyz"][~is_lidar])[:, 2]
    assert np.median(heights_m[heights_m < -0.4]) == pytest.approx(-0.6, abs=0.02)
    assert merged(pose(np.eye(3), [0.3, 0, 0]))[1] > max(3 * apart_mm, 200)


@needs_shared
@pytest.mark.skipif(not hasattr(cv2, "aruco"), reason="this OpenCV has no aruco")
def test_a_few_small_real_boards_give_a_weak_lens_that_says_so(tmp_path):
    folder = real("charuco")
    assert calib("lens", folder, "--target-file", folder / "target.yaml", "--out", tmp_path) == 3
    (lens,) = saved(tmp_path)["lenses"]
    assert "lens_weak" in codes(tmp_path)
    assert abs(lens["intrinsics"]["K"][0][0] - 654) < 3 * lens["sigma_intrinsics"]["fx"] < 150
