"""The rows of an IMU and of a 2D lidar: saved, told, exported, applied and checked."""

from dataclasses import replace

import numpy as np
import pytest
import yaml

from calib_nodes.errors import InputError
from calib_nodes.geometry.poses import difference, invert, perturb, pose, rotation_matrix
from calib_nodes.pipeline.api import apply
from calib_nodes.pipeline.level_check import judge_level_row
from calib_nodes.pipeline.settings import Settings
from calib_nodes.results.calibration_file import read_calibration
from calib_nodes.results.exports import export
from calib_nodes.results.objections import unfinished
from calib_nodes.results.summary import summary
from calib_nodes.simulation.rig import make_rig
from calib_nodes.solver.calibration import LEVEL_DRIVE, Calibration, Transform
from calib_nodes.solver.level_axes import with_stated

from support.descriptions import (
    CAMERA,
    TF,
    in_units,
    joints_of,
    pose_in,
    rig_result,
    workspace,
    written,
)

RIG = rig_result(
    (1, -2, 3, 10, 20, -30), (-2, 1, 0.5, -15, 5, 25), intrinsics=make_rig(1).intrinsics
)
LASER, EYE = (row.T_target_source for row in RIG.transforms)
IMU = Transform(
    "base_link",
    "gyro",
    perturb(pose_in(TF, "imu_link"), in_units((1, 2, -1, 20, -10, 300))),
    0.011,
    (0.05,) * 3,
    (0.004, 0.004, None),
    undetermined=("tz",),
    measured_against="laser",
    kind="imu",
    gyro_bias_rad_s=(0.002, -0.001, 0.0005),
    accel_bias_m_s2=(0.05, 0.0, -0.02),
)
SCANNER = replace(
    RIG.transforms[0],
    T_target_source=perturb(pose_in(TF, "laser"), in_units((2, -1, 40, 30, -20, 200))),
    sigma_deg=(None, None, 0.03),
    sigma_m=(0.002, 0.002, None),
    undetermined=("rx", "ry", "tz"),
    kind="scanner",
)


def level(*rows):
    return Calibration.of("partial", [LEVEL_DRIVE], rows).in_tree(TF)


COURIER = level(*RIG.transforms, IMU)


def test_an_imus_row_is_saved_and_told_with_its_biases(tmp_path):
    read = read_calibration(written(tmp_path / "c.yaml", COURIER))
    laser, _, imu = read.transforms
    assert (laser.kind, laser.gyro_bias_rad_s, imu.kind) == ("", (), "imu")
    assert (imu.gyro_bias_rad_s, imu.accel_bias_m_s2) == (IMU.gyro_bias_rad_s, IMU.accel_bias_m_s2)
    said = summary(read)
    assert "the IMU is at x" in said and "(0.00200, -0.00100, 0.00050) rad/s" in said
    assert "Use calibration.yaml." in said and not unfinished(read, imu)
    assert "calibrate again" in unfinished(replace(read, diagnostics=()), imu)


def test_kalibr_gets_the_measured_imu_and_its_clock():
    cam0 = yaml.safe_load(text := export(COURIER, "kalibr"))["cam0"]
    assert np.allclose(cam0["T_cam_imu"], invert(EYE) @ IMU.T_target_source)
    assert np.allclose(cam0["T_cam_lidar"], invert(EYE) @ LASER)
    # Kalibr's rule: t_imu = t_cam + shift. The two stamps are -26 and +11 ms from the base's.
    assert cam0["timeshift_cam_imu"] == pytest.approx(0.037)
    assert "IMU's place" not in text and "Undetermined for gyro: the height" in text
    in_its_place = yaml.safe_load(export(COURIER, "kalibr", child="laser", parent=CAMERA))["cam0"]
    assert np.allclose(in_its_place["T_cam_imu"], invert(EYE) @ LASER)
    with pytest.raises(InputError, match="fast_lio"):
        export(level(RIG.transforms[0], IMU), "kalibr")


def test_kalibr_takes_the_path_of_motion_imu_for_the_camera():
    row = Transform("imu", "cam", IMU.T_target_source, 0.02, kind="imu")
    cam0 = yaml.safe_load(export(Calibration("good", (), (row,)), "kalibr"))["cam0"]
    assert np.allclose(cam0["T_cam_imu"], invert(IMU.T_target_source))
    assert cam0["timeshift_cam_imu"] == pytest.approx(-0.02) and "T_cam_lidar" not in cam0


def test_a_measured_imu_outranks_a_frame_that_is_only_named_like_one():
    document = yaml.safe_load(text := export(COURIER, "fast_lio"))
    T_imu_lidar = invert(IMU.T_target_source) @ LASER
    assert np.allclose(document["mapping"]["extrinsic_T"], T_imu_lidar[:3, 3])
    assert document["common"]["time_offset_lidar_to_imu"] == pytest.approx(0.007)
    assert "Not measured" not in text


def test_the_urdf_keeps_a_2d_lidars_tilt_and_height(tmp_path):
    placed = pose_in(joints_of(apply(level(SCANNER), workspace(tmp_path))), "laser")
    assert np.allclose(placed[2], pose_in(TF, "laser")[2], atol=1e-7)
    assert np.abs(difference(placed, SCANNER.T_target_source)[2:5]).max() < 1e-6
    hanging = SCANNER.T_target_source @ pose(rotation_matrix([np.pi, 0, 0]))
    with pytest.raises(InputError, match="left as it is"):
        apply(level(replace(SCANNER, T_target_source=hanging)), workspace(tmp_path))


@pytest.mark.parametrize("seed", range(5))
def test_a_stated_tilt_is_kept_at_any_mounting_and_yaw(seed):
    rng = np.random.default_rng(seed)
    T_stated = perturb(np.eye(4), rng.normal(size=6) * 2)
    T_true = perturb(T_stated, np.array([0, 0, rng.uniform(-3, 3), 0.1, -0.2, 0]))
    T_measured = perturb(T_true, np.array([*rng.normal(size=2) * 0.03, 0, 0, 0, 0.5]))
    assert np.allclose(with_stated(T_measured, T_stated, ("rx", "ry", "tz")), T_true)
    assert with_stated(T_measured, T_stated, ("rz",)) is None


@pytest.mark.parametrize(
    ("moved", "changes", "answer"),
    [
        ((1, -1, 0, 0, 0, 100), {}, "holds"),
        ((0, 0, 1, 0, 0, 0), {}, "off"),
        ((0, 0, 0, 0, 40, 0), {}, "off"),
        ((180, 0, 0, 0, 0, 0), {}, "off"),
        (
            (0,) * 6,
            {"sigma_m": (None,) * 3, "undetermined": ("rx", "ry", "tx", "ty", "tz")},
            "cannot tell",
        ),
    ],
)
def test_check_judges_a_2d_lidar_on_what_a_level_drive_shows(moved, changes, answer):
    T_now = perturb(SCANNER.T_target_source, in_units(moved))
    fresh = level(replace(SCANNER, T_target_source=T_now, **changes))
    found = judge_level_row(SCANNER, fresh, Settings())
    assert found.answer == answer
    assert answer != "holds" or "roll, pitch and height in base_link cannot be" in found.sentence
