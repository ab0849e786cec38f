"""Each program's settings are read by that program's own rule, and must give the known answer."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
import yaml

from calib_nodes.errors import InputError
from calib_nodes.geometry.frame_tree import FixedJoint
from calib_nodes.geometry.poses import invert, rotation_matrix, transform
from calib_nodes.results.exports import export
from calib_nodes.results.rig_rows import between
from calib_nodes.simulation.rig import make_rig
from calib_nodes.solver.calibration import Calibration, Transform

from support.calib import calib, refusal
from support.descriptions import CAMERA, TF, pose_in, rig_result, workspace, written

LENS = make_rig(1).intrinsics
RIG = rig_result((1, -2, 3, 10, 20, -30), (-2, 1, 0.5, -15, 5, 25), intrinsics=LENS)
LASER, EYE = (row.T_target_source for row in RIG.transforms)
IMU = pose_in(TF, "imu_link")
PAIR = Calibration("good", (), (between(RIG, CAMERA, "laser"),), TF)
# In the base's frame, and as the lidar has them.
POINTS = np.array([[3.0, 0.4, 0.2], [2.0, -0.9, 0.0], [4.0, 1.5, 1.0]])
RETURNS = transform(invert(LASER), POINTS)
WITH_IMU = replace(
    RIG,
    transforms=(
        *RIG.transforms,
        Transform("base_link", "imu_link", IMU, 0.011, measured_against="laser"),
    ),
)


def by_rows(rotation, translation, points):
    return points @ np.reshape(rotation, (3, 3)).T + translation


def vikit_pixels(keys, points):
    K = np.array(
        [[keys["cam_fx"], 0, keys["cam_cx"]], [0, keys["cam_fy"], keys["cam_cy"]], [0, 0, 1]]
    )
    is_fisheye = {"Pinhole": False, "EquidistantCamera": True}[keys["cam_model"]]
    D = np.array([keys[f"k{n + 1}" if is_fisheye else f"cam_d{n}"] for n in range(4)])
    if abs(D[0]) <= 1e-7:
        is_fisheye, D = False, 0 * D
    project = cv2.fisheye.projectPoints if is_fisheye else cv2.projectPoints
    return project(points[None], np.zeros(3), np.zeros(3), K, D)[0].reshape(-1, 2) * keys["scale"]


@pytest.mark.parametrize(
    ("changes", "within_px"),
    [
        ({}, 1e-4),
        ({"model": "equidistant", "distortion": ()}, 1e-3),
        ({"distortion": (0.0, 0.1, 0.0, 0.0)}, 1e-3),
        ({"distortion": (), "R_image_camera": rotation_matrix([0.01, 0.02, 0])}, 1e-4),
        ({"distortion": (-0.2, 0.06, 0.001, 0.0, -0.008)}, 0.3),
        ({"model": "omni", "distortion": (0.3, -0.1, 0.02, 0.0, 0.0)}, 0.3),
    ],
)
def test_fast_livo2_puts_points_on_their_pixels(changes, within_px):
    lens = replace(LENS, **changes)
    text = export(
        replace(PAIR, transforms=(replace(PAIR.transforms[0], intrinsics=lens),)), "fast_livo2"
    )
    keys = yaml.safe_load(text)
    seen = by_rows(keys["extrin_calib"]["Rcl"], keys["extrin_calib"]["Pcl"], RETURNS)
    expected = lens.project(transform(invert(EYE), POINTS))
    assert np.abs(vikit_pixels(keys, seen) - expected).max() < within_px
    assert ("was fitted" in text) == (within_px > 0.1)


def test_fast_livo2_brings_all_stamps_of_one_instant_to_the_lidars():
    stamps = {row.source: 100 + row.time_offset_s for row in WITH_IMU.transforms}
    keys = yaml.safe_load(export(WITH_IMU, "fast_livo2"))
    clocks, poses = keys["time_offset"], keys["extrin_calib"]
    assert [
        stamps[CAMERA] + clocks["img_time_offset"] + clocks["exposure_time_init"],
        stamps["imu_link"] - clocks["imu_time_offset"],
    ] == pytest.approx([stamps["laser"] + clocks["lidar_time_offset"]] * 2, abs=1e-9)
    in_imu = by_rows(poses["extrinsic_R"], poses["extrinsic_T"], RETURNS)
    assert np.allclose(transform(IMU, in_imu), POINTS)
    offset_s = yaml.safe_load(export(WITH_IMU, "fast_lio"))["common"]["time_offset_lidar_to_imu"]
    assert stamps["imu_link"] - offset_s == pytest.approx(stamps["laser"], abs=1e-9)


def test_fast_lio_takes_points_into_the_imu():
    text = export(RIG, "fast_lio", ros2=True)
    keys = yaml.safe_load(text)["/**"]["ros__parameters"]["mapping"]
    in_imu = by_rows(keys["extrinsic_R"], keys["extrinsic_T"], RETURNS)
    assert np.allclose(transform(IMU, in_imu), POINTS)
    # ROS 2 refuses a list that mixes integers with floats.
    assert {type(value) for values in keys.values() for value in values} == {float}


@pytest.mark.parametrize("ros2", [False, True])
def test_lio_sam_takes_the_imus_readings_into_the_lidar(ros2):
    document = yaml.safe_load(export(RIG, "lio_sam", ros2=ros2))
    keys = document["/**"]["ros__parameters"] if ros2 else document["lio_sam"]
    rot, rpy = (np.reshape(keys[key], (3, 3)) for key in ("extrinsicRot", "extrinsicRPY"))
    up = np.array([0, 0, 9.8])
    assert np.allclose(rot @ (up @ IMU[:3, :3]), up @ LASER[:3, :3])
    assert np.allclose(IMU[:3, :3] @ (rpy if ros2 else rpy.T), LASER[:3, :3])
    assert np.allclose(transform(LASER, np.array(keys["extrinsicTrans"])), IMU[:3, 3])


@pytest.mark.parametrize(
    ("result", "to", "frames", "borrowed"),
    [
        (RIG, "fast_lio", (), "imu_link in base_link"),
        (PAIR, "fast_lio", (), "laser in imu_link"),
        (PAIR, "lio_sam", (), "imu_link in laser"),
        (PAIR, "fast_livo2", (), "laser in imu_link"),
        (PAIR, "kalibr", (CAMERA, "imu_link"), "imu_link in laser"),
        (PAIR, "urdf", (), "base_link in laser"),
        (PAIR, "tf", ("base_link", "mast"), "mast in base_link"),
        (PAIR, "tf", (), None),
        (RIG, "tf", ("laser", CAMERA), None),
        (WITH_IMU, "lio_sam", (), None),
    ],
)
def test_an_export_says_what_comes_from_the_drawing(result, to, frames, borrowed):
    text = export(result, to, *frames)
    assert f"Not measured: the pose of {borrowed}" in text if borrowed else "Not meas" not in text


def test_an_imu_that_tf_lacks_comes_from_the_urdf_or_is_left_out(tmp_path, capsys):
    bare = replace(RIG, tf_tree=TF[-1:])
    file = written(tmp_path / "c.yaml", bare)
    assert "--urdf" in refusal(capsys, "export", file, "--to", "fast_lio")
    assert "takes no --imu" in refusal(capsys, "export", file, "--to", "tf", "--imu", "x")
    assert set(yaml.safe_load(export(bare, "fast_livo2"))["extrin_calib"]) == {"Rcl", "Pcl"}
    assert calib("export", file, "--to", "fast_lio", "--urdf", workspace(tmp_path)) == 0
    assert capsys.readouterr().out == export(RIG, "fast_lio")


@pytest.mark.parametrize(
    ("target", "inputs", "lidar"), [("chassis", {"base_height": 0.0}, "laser"), ("top", {}, "top")]
)
def test_the_main_lidar_is_told_from_the_base(target, inputs, lidar):
    row = Transform(target, "laser", LASER, measured_against=target)
    result = Calibration("good", (), (row,), (FixedJoint(target, "imu", IMU),), inputs)
    assert f"The pose of {lidar} in imu," in export(result, "fast_lio")


def test_diff_drives_multipliers_make_its_odometry_true(tmp_path):
    true = np.array([0.97, 1.02, 1.06])

    def odometry(speed, rate, multipliers):
        """Of a controller whose wheel_separation is 0.4 m."""
        left, right = (speed + rate * 0.4 * true[2] * np.array([-0.5, 0.5])) / true[:2]
        left, right = left * multipliers[0], right * multipliers[1]
        return (left + right) / 2, (right - left) / (0.4 * multipliers[2])

    (scale, veer), (_, turn) = odometry(1, 0, np.ones(3)), odometry(0, 1, np.ones(3))
    wheels = {
        "scale_error": scale - 1,
        "veer_deg_per_m": np.degrees(veer),
        "track_error": scale / turn - 1,
    }
    text = export(replace(RIG, wheels=wheels), "diff_drive", urdf=workspace(tmp_path))
    keys = yaml.safe_load(text)["diff_drive_controller"]["ros__parameters"]
    names = ("left_wheel_radius", "right_wheel_radius", "wheel_separation")
    found = [keys[f"{name}_multiplier"] for name in names]
    assert odometry(0.7, -0.4, found) == pytest.approx((0.7, -0.4), abs=1e-5)
    assert "do not correct" in export(replace(RIG, wheels=wheels), "diff_drive")
    with pytest.raises(InputError, match="no wheel measurements"):
        export(RIG, "diff_drive")
