"""IMUs against a path and in a rig: from no guess, with drivers' faults, and on a level floor."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from calib_nodes.diagnostic import has
from calib_nodes.geometry.frame_tree import FixedJoint
from calib_nodes.geometry.poses import invert, perturb, pose, quaternion
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.methods.imu import diagnostics
from calib_nodes.methods.imu.given_path import fit_to_path
from calib_nodes.methods.imu.mending import mended
from calib_nodes.methods.imu.progress import CARRIED, progress
from calib_nodes.methods.imu.readings import cleaned
from calib_nodes.methods.imu.start import find_start
from calib_nodes.pipeline.paths import calibrate_imu
from calib_nodes.pipeline.rig import calibrate_rig
from calib_nodes.pipeline.rig_job import RigJob
from calib_nodes.pipeline.settings import Settings
from calib_nodes.recordings.imu_table import read_imu_table
from calib_nodes.sensors.imu import ImuReading
from calib_nodes.simulation.imu import make_imu
from calib_nodes.simulation.lidar import Lidar
from calib_nodes.simulation.recording import simulate
from calib_nodes.simulation.rig import make_rig

from support.calib import Frames, assert_close, assert_honest, calib, refusal, saved
from support.honesty import assert_sigmas_fit

HEADER = "time,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z"
URDF_ERROR = np.array([0.02, 0.02, 0.02, 0.03, 0.03, 0.03])


@cache
def walk(seed=1, handheld=True, seconds=14.0):
    """A recording, its lidar's path with a SLAM's noise, an IMU, and its stamps and values."""
    rig = make_rig(seed, Lidar(16, 200))
    recording = simulate(seed, "random", rig, seconds=seconds, handheld=handheld)
    times_s, rng = np.arange(0, recording.drive.seconds, 0.1), np.random.default_rng(seed)
    T = [
        perturb(T, rng.normal(0, [5e-4] * 3 + [2e-3] * 3)) for T in recording.T_world_lidar(times_s)
    ]
    track = Trajectory(recording.epoch_ns + np.rint(1e9 * times_s).astype(np.int64), np.array(T))
    return recording, track, make_imu(seed), *readings(recording, make_imu(seed))


def readings(recording, imu):
    samples = recording.imu_samples(imu)
    return samples.stamps_ns, np.hstack([samples.rates_rad_s, samples.forces_m_s2])


def T_imu_lidar(recording, imu):
    return invert(imu.T_body_imu) @ recording.rig.T_body_lidar


def started(track, stamps_ns, values, **options):
    samples, notes = cleaned("imu", stamps_ns, values)
    found = find_start([track], samples, **options)
    return found, (*notes, *found.warnings, *found.advice)


def rig_rows(recording, imus, tf_tree=()):
    """`imus` are stamps and values by frame."""
    held = Frames(list(recording.scans()), cameras=(), tf_tree=tf_tree)
    held.imus = tuple(imus)
    held.readings = lambda: (
        ImuReading(int(stamp_ns), name, values)
        for name, own in imus.items()
        for stamp_ns, values in zip(*own, strict=True)
    )
    found = calibrate_rig(held, None, RigJob(), Settings()).calibration.refined
    return found, {row.source: row for row in found.transforms}


def test_sigma_fits_the_errors_and_the_noise_is_the_sensors():
    results = []
    for seed in (2, 3):
        recording, track, imu, *read = walk(seed)
        (row,) = calibrate_imu([track], "lidar", read, Settings()).calibration.transforms
        results.append((row, T_imu_lidar(recording, imu)))
        assert abs(row.time_offset_s - imu.lag_s) < 4 * row.sigma_time_s < 0.002
    assert_sigmas_fit(results)
    noisy = replace(imu, gyro_noise=2e-3, accel_noise=2e-2)
    _, fit = fit_to_path([track], started(track, *readings(recording, noisy))[0])
    # A gyro's noise makes a random walk, so a path's slow error takes a share of it.
    assert fit.noise[0] == pytest.approx(2e-3, rel=0.5)
    assert fit.noise[1] == pytest.approx(2e-2, rel=0.2)


def test_a_path_whose_error_wanders_gets_an_honest_sigma():
    recording, track, imu, *read = walk()
    steps = np.random.default_rng(0).normal(0, [5e-4] * 3 + [3e-3] * 3, (len(track), 6))
    T = np.array(list(map(perturb, track.T_world_sensor, np.cumsum(steps, axis=0))))
    found = calibrate_imu([replace(track, T_world_sensor=T)], "lidar", read, Settings())
    assert_honest(found.calibration.transforms[0], T_imu_lidar(recording, imu), claimed=5)


def test_motion_writes_one_row_from_a_table_in_g_and_degrees(tmp_path, capsys):
    recording, track, imu, stamps_ns, values = walk()
    T, path, table = track.T_world_sensor, tmp_path / "my slam.tum", tmp_path / "imu.csv"
    np.savetxt(path, np.c_[track.stamps_ns / 1e9, T[:, :3, 3], quaternion(T[:, :3, :3])], "%.6f")
    rows = np.c_[stamps_ns / 1e9 - 1000, values[:, 3:] / 9.80665, np.degrees(values[:, :3])]
    np.savetxt(table, rows, "%.6f", ",", header="t,ax,ay,az,gx,gy,gz", comments="")
    assert calib("motion", path, "--imu", table, "--out", tmp_path / "out") == 0
    result = saved(tmp_path / "out")
    (row,) = result["transforms"]
    assert (row["target"], row["source"]) == ("imu", "my_slam")
    assert_close(row["T_target_source"], T_imu_lidar(recording, imu), 0.1, 0.02)
    assert row["time_offset_s"] == pytest.approx(1000 + imu.lag_s, abs=1e-3)
    assert row["gyro_bias_rad_s"] == pytest.approx(imu.gyro_bias_rad_s, abs=1e-3)
    assert row["accel_bias_m_s2"] == pytest.approx(imu.accel_bias_m_s2, abs=0.08)
    assert {each["code"] for each in result["diagnostics"]} == {"imu_in_g", "imu_in_degrees"}
    assert "--imu TABLE" in refusal(capsys, "motion", path, "--out", tmp_path / "out")
    assert "has 8 columns" in refusal(capsys, "motion", path, "--imu", path, "--out", tmp_path)


@pytest.mark.parametrize(
    "text",
    [
        "7 1 2 3 4 5 6",
        f"{HEADER}\n7,1,2,3,4,5,6",
        "#timestamp [ns],w_RS_S_x [rad s^-1],w_RS_S_y,w_RS_S_z,a_RS_S_x [m s^-2],a_RS_S_y,a_RS_S_z"
        "\n7000000000,1,2,3,4,5,6",
        "Time (s);AccX;AccY;AccZ;GyroX;GyroY;GyroZ;MagX\n7,0;4;5;6;1;2;3;9",
        "%time,field.header.stamp,field.orientation.x,"
        + ",".join(
            f"field.{k}.{a}" for k in ("angular_velocity", "linear_acceleration") for a in "xyz"
        )
        + "\n8,7,0,1,2,3,4,5,6",
    ],
)
def test_a_tables_columns_are_found_by_name(tmp_path, text):
    (tmp_path / "imu.csv").write_text(text + "\n")
    stamps_ns, values = read_imu_table(tmp_path / "imu.csv", [])
    assert (stamps_ns.tolist(), values.tolist()) == ([7 * 10**9], [[1, 2, 3, 4, 5, 6]])


@pytest.mark.parametrize(
    ("factors", "said"),
    [
        ([1, -1, 1, 1, -1, 1], diagnostics.LEFT_HANDED),
        ([1, 1, 1, -1, -1, -1], diagnostics.OPPOSED.filled("accelerations")),
        ([-1, -1, -1, 1, 1, 1], diagnostics.OPPOSED.filled("rates")),
        ([0, 0, 0, 1, 1, 1], diagnostics.NO_MATCH),
        ([np.nan] * 6, diagnostics.TOO_FEW.filled(0)),
    ],
)
def test_an_imu_that_no_transform_fits_is_named(factors, said):
    _, track, _, stamps_ns, values = walk()
    found, _ = started(track, stamps_ns, values * factors)
    assert found.estimate is None and found.advice == (said,)


def test_other_faults_of_a_driver_are_named():
    _, track, _, stamps_ns, values = walk()
    for changed, said in (
        (values * [4, 4, 4, 1, 1, 1], diagnostics.RATE_UNIT),
        (values - np.append(np.zeros(3), values[:, 3:].mean(axis=0)), diagnostics.NO_GRAVITY),
        (walk(2)[4][: len(values)], diagnostics.NO_MATCH),
    ):
        assert has(started(track, stamps_ns, changed)[1], said)


def test_saturated_readings_are_left_out():
    recording, track, imu, stamps_ns, values = walk()
    values = values.copy()
    values[1000:1004, 0], values[1500:1510, 4] = 2.18, -19.6
    found, said = started(track, stamps_ns, values)
    counts = [each.values for each in said if has([each], diagnostics.SATURATED)]
    assert counts == [("gyro", 4), ("accelerometer", 10)]
    assert_close(found.estimate.T_target_source, T_imu_lidar(recording, imu), 0.3, 0.05)


def test_bursts_are_spread_across_a_loss_and_repeats_are_dropped():
    *_, stamps_ns, values = walk()
    numbers = np.delete(np.arange(2400), np.s_[1200:1208])
    late_ns = np.random.default_rng(0).integers(-(10**6), 10**6, 300)
    sent_ns = stamps_ns[numbers // 8 * 8 + 7] + late_ns[numbers // 8]
    twice = np.tile(sent_ns, 2), np.tile(values[numbers], (2, 1))
    samples, (said,) = cleaned("imu", np.append(twice[0], 0), np.vstack([twice[1], values[0]]))
    assert said.code == diagnostics.BURSTS.code and said.values == (8,)
    assert np.array_equal(samples.rates_rad_s, values[numbers, :3])
    assert np.abs(samples.stamps_ns - stamps_ns[numbers]).max() < 4 * 10**5


def test_a_path_at_any_scale_gives_metres():
    recording, track, imu, *read = walk()
    T = track.T_world_sensor
    scaled = replace(track, T_world_sensor=pose(T[:, :3, :3], T[:, :3, 3] / 5))
    found = calibrate_imu([scaled], "camera", read, Settings()).calibration
    assert_honest(found.transforms[0], T_imu_lidar(recording, imu))
    (said,) = found.diagnostics
    assert said.code == "path_scale" and said.values[0] == pytest.approx(5, rel=0.02)


def test_the_imu_carries_a_path_over_a_slide_and_a_gap():
    _, track, _, *read = walk()
    T = track.T_world_sensor.copy()
    T[:, 0, 3] += np.clip(np.arange(len(T)) - 30, 0, 8) * 0.1
    broken = [
        Trajectory(track.stamps_ns[:70], T[:70]),
        Trajectory(track.stamps_ns[90:], invert(T[90]) @ T[90:]),
    ]
    start = find_start(broken, cleaned("imu", *read)[0])
    (path,), trusted, carried_s = mended(broken, start)
    assert carried_s == pytest.approx(2.9, abs=0.2) and len(trusted) == 3
    ends = (each.at(track.stamps_ns[[20, 110]]) for each in (path, track))
    assert_close(*(invert(first) @ last for first, last in ends), 1.0, 0.15)
    assert mended([track], start).tracks == [track]


def test_the_start_survives_an_odometry_that_spins_before_it_is_lost():
    recording, track, imu, *read = walk()
    T = track.T_world_sensor.copy()
    T[-8:] = [perturb(each, np.array([0.4 * k, 0, 0, 0, 0, 0])) for k, each in enumerate(T[-8:])]
    found, _ = started(replace(track, T_world_sensor=T), *read)
    assert_close(found.estimate.T_target_source, T_imu_lidar(recording, imu), 0.3, 0.1)


def test_the_advice_names_the_turn_that_is_missing():
    recording, _, imu, *read = walk(handheld=False, seconds=20.0)
    samples, R_imu_body = cleaned("imu", *read)[0], imu.T_body_imu[:3, :3].T
    swings = 0.7 * np.sin(3e-9 * (samples.stamps_ns - recording.epoch_ns))
    for axes, advice in (([0, 2], CARRIED["pitch"]), ([1, 2], CARRIED["roll"]), ([0, 1, 2], "")):
        rates = np.outer(swings, R_imu_body[:, axes].sum(axis=1))
        assert progress(replace(samples, rates_rad_s=rates), R_imu_body[:, 0], False)[1] == advice
    assert "turns" in progress(samples.select(slice(0)), R_imu_body[:, 0], True)[1]


def test_a_narrow_lidar_that_is_lost_on_its_own_calibrates_two_imus():
    rig = make_rig(3, Lidar(16, 300, range_noise_m=0.015, rosette=True))
    recording = simulate(3, "random", rig, seconds=20, handheld=True, vibration_deg=0.1)
    imus = {"a": make_imu(3), "b": replace(make_imu(4), lag_s=-0.04, rate_hz=100.0)}
    found, rows = rig_rows(recording, {n: readings(recording, imu) for n, imu in imus.items()})
    assert found.verdict == "good"
    for name, imu in imus.items():
        assert_honest(rows[name], invert(T_imu_lidar(recording, imu)))
        assert_close(rows[name].T_target_source, invert(T_imu_lidar(recording, imu)), 0.15, 0.01)
        assert rows[name].time_offset_s == pytest.approx(-imu.lag_s, abs=1e-3)


def test_on_a_level_floor_the_open_axes_keep_the_urdfs_values():
    recording, _, imu, stamps_ns, values = walk(handheld=False, seconds=20.0)
    T_true = invert(T_imu_lidar(recording, imu))
    stated, other = perturb(T_true, URDF_ERROR), readings(replace(recording, seed=9), imu)[1]
    imus = {"whole": (stamps_ns, values), "gyro": (stamps_ns, other * [1, 1, 1, 0, 0, 0])}
    found, rows = rig_rows(recording, imus, [FixedJoint("lidar", name, stated) for name in imus])
    assert found.verdict == "partial" and rows["whole"].undetermined == ("tz",)
    assert_honest(rows["whole"], T_true, claimed=5)
    assert rows["whole"].T_target_source[2, 3] == pytest.approx(stated[2, 3], abs=1e-4)
    assert {"rz", "tx", "ty", "tz"} <= set(rows["gyro"].undetermined)
    assert_close(rows["gyro"].T_target_source, stated, 2.0, 0.01)


def test_negated_accelerations_on_a_level_floor_are_never_good():
    _, track, _, stamps_ns, values = walk(handheld=False, seconds=20.0)
    negated = stamps_ns, values * [1, 1, 1, -1, -1, -1]
    found = calibrate_imu([track], "lidar", negated, Settings()).calibration
    assert found.verdict == "partial" and has(found.diagnostics, diagnostics.UPSIDE_DOWN)
