"""A 2D lidar on a drive: its odometry, and its place beside a 3D lidar or alone."""

from dataclasses import replace
from functools import cache
from itertools import accumulate

import numpy as np
import pytest

from calib_nodes.diagnostic import has
from calib_nodes.geometry.poses import difference, error_deg_m, invert
from calib_nodes.methods.base.wheels import calibrate_wheels
from calib_nodes.methods.motion.settings import MotionSettings
from calib_nodes.odometry.lidar import LidarOdometry
from calib_nodes.odometry.planar import REVERSED
from calib_nodes.odometry.settings import OdometrySettings
from calib_nodes.odometry.tracks import TrackLog
from calib_nodes.simulation.lidar import Lidar
from calib_nodes.simulation.robot import WHEEL_STEP_S, simulate_robot
from calib_nodes.simulation.scanner import Scanner

from support.calib import assert_honest
from support.scanners import calibrated, mounted

T_HANGING, T_DRAWN = mounted(0.3, -0.1, 0.25, 179, 0.7, -45), mounted(0.28, -0.1, 0.26, 180, 0, -43)
LEVEL_AXES = ("rx", "ry", "tz")


@cache
def robot(cameras=(), kind="random"):
    lidars = (Lidar(columns=300),)
    return simulate_robot(1, kind, cameras, lidars=lidars, seconds=12.0, vibration_deg=0.1)


def codes(calibration):
    return {each.code for each in calibration.diagnostics}


def assert_placed(row, T_true, lag_s, undetermined=LEVEL_AXES):
    error = difference(row.T_target_source, T_true)
    assert row.undetermined == undetermined
    assert abs(row.time_offset_s + lag_s) < min(4 * row.sigma_time_s, 0.005)
    assert abs(np.degrees(error[2])) < 0.2 and np.hypot(*error[3:5]) < 0.01
    assert_honest(row, T_true, 6 - len(undetermined))


@pytest.mark.parametrize("time_gain", [1.0, -1.0])
def test_the_odometry_follows_a_narrow_view_past_the_robots_own_body(time_gain):
    drive, T_body = robot().of_lidars["lidar"], mounted(0.3, 0, 0.3, yaw=20)
    scanner = Scanner(T_body, view_deg=240, lag_s=0.0, time_gain=time_gain, body_deg=40, body_m=0.9)
    odometry, log = LidarOdometry(OdometrySettings()), TrackLog()
    for scan in scanner.scans(drive):
        log.extend(odometry.add(scan))
    track = log.tracks()[-1]
    true = drive.drive.T_world_body((track.stamps_ns[[0, -1]] - drive.epoch_ns) / 1e9) @ T_body
    found = track.T_world_sensor[[0, -1]]
    degrees, metres = error_deg_m(invert(found[0]) @ found[1], invert(true[0]) @ true[1])
    assert len(track) > 60 and degrees < 0.5 and metres < 0.03
    assert has(odometry.advice, REVERSED) == (time_gain < 0)


def test_alone_it_places_itself_and_a_camera_in_the_base():
    own = robot(("front",))
    found = calibrated(own, [Scanner(T_HANGING, view_deg=240, time_gain=-1.0)])
    laser, camera = found.transforms
    assert_placed(laser, T_HANGING, 0.015)
    # The lidar's own tilt is a degree off and unknown, and must not reach the camera's row.
    assert_placed(camera, own.T_base_sensor("front"), own.lag_s("front"), ("tz",))
    assert error_deg_m(camera.T_target_source, own.T_base_sensor("front"))[0] < 0.25
    assert "natural" in camera.stages and "scan_times_reversed" in codes(found)


def test_two_of_them_share_their_walls_and_keep_the_described_heights_and_tilts():
    T_rear = mounted(-0.3, 0.1, 0.4, 0.5, -1, 170)
    scanners = Scanner(T_HANGING, view_deg=270), Scanner(T_rear, "rear", 270, lag_s=0.03)
    described = {"laser": T_DRAWN, "rear": mounted(-0.3, 0.12, 0.41, yaw=172)}
    rows = calibrated(robot(), scanners, described=described).transforms
    for row, scanner in zip(rows, scanners, strict=True):
        assert_placed(row, scanner.T_body_scanner, scanner.lag_s)
        assert np.allclose(row.T_target_source[2, 2:], described[row.source][2, 2:], atol=1e-6)
    assert "surfaces" in rows[1].stages


def test_beside_a_3d_lidar_a_level_one_needs_no_guess_and_a_tilted_one_shows_all_axes():
    T_tilted = mounted(0.3, 0, 0.7, 1, 24, 2)
    scanners = Scanner(T_HANGING, view_deg=180), Scanner(T_tilted, "tilted", 240)
    described = {
        "lidar": robot().T_base_sensor("lidar"),
        "tilted": mounted(0.28, 0.02, 0.68, 0, 25),
    }
    _, level, tilted = calibrated(robot(), scanners, True, described).transforms
    assert_placed(level, T_HANGING, 0.015)
    assert_placed(tilted, T_tilted, 0.015, ())
    assert "surfaces" in level.stages


def test_wheels_that_slip_sideways_in_bends_do_not_shift_it():
    own, slip_s = robot(), 0.06
    (read,) = own.wheels().tracks
    steps = invert(read.T_world_sensor[:-1]) @ read.T_world_sensor[1:]
    steps[:, 1, 3] -= slip_s * steps[:, 0, 3] / WHEEL_STEP_S * steps[:, 1, 0]
    slipped = replace(read, T_world_sensor=np.array([*accumulate([np.eye(4), *steps], np.matmul)]))
    path = own.of_lidars["lidar"].drive.T_world_body(WHEEL_STEP_S * np.arange(len(read)))
    lidar = [replace(read, T_world_sensor=path @ mounted(0.3, 0, 0))]
    found = (
        calibrate_wheels(lidar, [slipped], MotionSettings(), None, each) for each in (False, True)
    )
    plain_m, modelled_m = (abs(each.result.estimate.T_target_source[0, 3] - 0.3) for each in found)
    assert modelled_m < 0.003 < 0.01 < plain_m


def test_a_straight_drive_does_not_guess_which_way_up_it_is():
    found = calibrated(robot(kind="straight"), [Scanner(T_HANGING)])
    assert found.verdict == "failed" and "wheels_no_turn" in codes(found)


def test_alone_and_described_as_tilted_it_claims_nothing():
    short, T = robot(kind="straight"), mounted(0.3, 0, 0.7, 0, 25)
    found = calibrated(short, [Scanner(T, view_deg=180)], described={"laser": T})
    assert len(found.transforms[0].undetermined) == 6 and "scanner_is_tilted" in codes(found)
