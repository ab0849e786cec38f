import itertools

import numpy as np
import pytest

from benchmarks.datasets import real
from benchmarks.topics.main import survives_false_pairs
from calib_nodes.geometry.poses import difference, invert, pose, rotation_matrix
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.methods.motion.stage import calibrate_motion
from calib_nodes.pipeline.paths import calibrate_paths
from calib_nodes.pipeline.settings import Settings
from calib_nodes.simulation.recording import simulate
from calib_nodes.simulation.rig import make_rig

from support.calib import assert_honest, calib, saved
from support.shared import needs_shared


def paths(kind="full", offset_s=0.04, seed=0, step_noise_m=2e-4, **mounting):
    """Both with noise that adds up, and the camera's in two tracks of different scale."""
    drive, random = simulate(0, kind, make_rig(2, **mounting)), np.random.default_rng(seed)

    def track(T_at, times_s, scale=1.0, early_s=0.0):
        T = T_at(times_s)
        steps = np.linalg.inv(T[:-1]) @ T[1:] @ pose(*noise(len(T) - 1))
        for k, step in enumerate(steps):
            T[k + 1] = T[k] @ step
        T[:, :3, 3] *= scale
        return Trajectory(((times_s + 100 - early_s) * 1e9).astype(np.int64), T)

    def noise(count):
        return rotation_matrix(random.normal(0, 1e-4, (count, 3))), random.normal(
            0, step_noise_m, (count, 3)
        )

    times_s = np.arange(0, drive.drive.seconds, 0.1)
    halves = np.array_split(np.arange(0.03, drive.drive.seconds, 1 / 15), 2)
    camera = [
        track(drive.T_world_camera, half, scale, offset_s)
        for half, scale in zip(halves, (0.3, 7), strict=True)
    ]
    return [track(drive.T_world_lidar, times_s)], camera, drive.rig.T_camera_lidar()


@pytest.mark.parametrize(
    ("offset_s", "mounting"),
    [
        (0.04, {}),
        (-37.0, {"lidar_turn_deg": (180, 0, 0)}),
        (0.6, {"camera_yaw_deg": 90, "lidar_turn_deg": (0, 0, 90)}),
    ],
)
def test_a_level_drive_gives_all_but_the_height(offset_s, mounting):
    lidar, camera, T_true = paths(offset_s=offset_s, **mounting)
    (row,) = calibrate_paths(lidar, camera, Settings()).calibration.transforms
    assert np.degrees(np.linalg.norm(difference(row.T_target_source, T_true)[:3])) < 0.15
    assert "ty" in row.undetermined and not {"rx", "ry", "rz"} & set(row.undetermined)
    assert row.time_offset_s == pytest.approx(offset_s, abs=0.003)
    assert_honest(row, T_true, claimed=3)


def test_a_straight_drive_asks_for_turns_and_claims_nothing_wrong():
    lidar, camera, T_true = paths("straight")
    calibration = calibrate_paths(lidar, camera, Settings()).calibration
    assert any("figure of eight" in reason for reason in calibration.reasons)
    assert {"rz", "tx", "ty", "tz"} <= set(calibration.transforms[0].undetermined)
    assert_honest(calibration.transforms[0], T_true, claimed=2)


def test_a_few_travels_that_agree_by_chance_earn_no_trust():
    for seed in range(60):
        lidar, camera, T_true = paths("stops", seed=seed, step_noise_m=0.0015)
        found = calibrate_motion(lidar, camera, Settings().motion).result.estimate
        error = difference(found.T_target_source, T_true)
        assert error @ np.linalg.solve(found.covariance[:6, :6], error) < 3.5**2


def test_paths_of_two_different_bodies_fail():
    lidar, camera, _ = paths()
    backward = [
        Trajectory(
            t.stamps_ns,
            t.T_world_sensor[::-1]
            @ pose(rotation_matrix(np.outer(np.sin(np.arange(len(t)) / 9), [0.5, 0, 0]))),
        )
        for t in camera
    ]
    calibration = calibrate_paths(lidar, backward, Settings()).calibration
    assert calibration.verdict == "failed" and "do not agree" in calibration.reasons[0]


def carried_off(track, share):
    """In this share of every six seconds, the odometry follows someone who crosses the view."""
    steps = invert(track.T_world_sensor[:-1]) @ track.T_world_sensor[1:]
    phase = (track.stamps_ns[1:] - track.stamps_ns[0]) / 6e9
    turns = np.outer(np.where(phase % 2 < 1, 0.03, -0.03), [0, 1, 0])
    false = pose(rotation_matrix(turns), np.cross(steps[:, :3, 3], turns / 0.01))
    steps = np.where((phase % 1 < share)[:, None, None], steps @ false, steps)
    poses = itertools.accumulate(steps, np.matmul, initial=track.T_world_sensor[0])
    return Trajectory(track.stamps_ns, np.array(list(poses)))


def test_someone_who_follows_the_camera_for_half_the_drive_costs_only_that_half():
    lidar, camera, T_true = paths()
    camera = [carried_off(track, 0.45) for track in camera]
    found = calibrate_motion(lidar, camera, Settings().motion, through_lens=True)
    estimate = found.result.estimate
    error = difference(estimate.T_target_source, T_true)
    assert np.linalg.norm(error[:3]) < np.radians(2) and all(abs(error) < 3 * estimate.sigmas[:6])


def test_a_camera_that_only_ever_follows_someone_else_fails():
    lidar, camera, _ = paths()
    camera = [carried_off(track, 1) for track in camera]
    found = calibrate_motion(lidar, camera, Settings().motion, through_lens=True)
    assert found.result.estimate is None and "do not agree" in found.result.advice[0].text


def tumbling(noise_deg, seed=0):
    """A hand-held rig, whose camera's poses each have this much noise."""
    random, times_s = np.random.default_rng(seed), np.arange(0, 40, 0.05)
    waves = np.sin(np.outer(times_s, random.uniform(0.6, 1.4, 6)) + random.uniform(0, 6, 6))
    T_world, stamps_ns = (
        pose(rotation_matrix(0.6 * waves[:, :3]), 0.5 * waves[:, 3:]),
        times_s * 1e9,
    )
    T_true = pose(rotation_matrix([1.0, -1.2, 0.9]), [0.05, -0.1, 0.02])
    shaken = pose(rotation_matrix(np.radians(random.normal(0, noise_deg, (len(times_s), 3)))))
    paths = (T_world, T_world @ np.linalg.inv(T_true) @ shaken)
    return *([Trajectory(stamps_ns.astype(np.int64), T)] for T in paths), T_true


def test_noisy_paths_widen_sigma_and_are_not_refused():
    sigmas = []
    for noise_deg in (0.2, 1.5):
        lidar, camera, T_true = tumbling(noise_deg)
        found = calibrate_motion(lidar, camera, Settings().motion).result.estimate
        assert (np.abs(difference(found.T_target_source, T_true)) < 3.5 * found.sigmas[:6]).all()
        sigmas.append(found.sigmas[:3].mean())
    assert sigmas[1] > 2 * sigmas[0]


def test_a_mirrored_path_is_named():
    lidar, (camera,), _ = tumbling(0.2)
    flip = np.diag([-1.0, 1, 1, 1])
    mirrored = [Trajectory(camera.stamps_ns, flip @ camera.T_world_sensor @ flip)]
    calibration = calibrate_paths(lidar, mirrored, Settings()).calibration
    assert calibration.verdict == "failed" and "mirrored" in calibration.reasons[0]


def test_a_cloud_in_a_fixed_frame_is_named():
    (lidar,), camera, _ = paths(offset_s=0.0)
    standing = [Trajectory(lidar.stamps_ns, np.tile(np.eye(4), (len(lidar), 1, 1)))]
    assert "fixed frame" in calibrate_paths(standing, camera, Settings()).calibration.reasons[0]


def test_a_camera_path_in_pieces_is_not_blamed_on_the_recordings_length():
    lidar, (camera, _), _ = paths()
    pieces = [
        Trajectory(camera.stamps_ns[k : k + 2], camera.T_world_sensor[k : k + 2])
        for k in range(0, len(camera) - 2, 2)
    ]
    (advice,) = calibrate_motion(lidar, pieces, Settings().motion).result.advice
    assert "lost again and again" in advice.text


def test_kabsch_survives_more_false_pairs_than_true_ones():
    assert survives_false_pairs(0.6) == 1.0


@needs_shared
def test_a_real_car(tmp_path):
    folder = real("trajectories/car_1")
    assert calib("motion", folder / "lidar.tum", folder / "camera.tum", "--out", tmp_path) == 3
    (row,) = saved(tmp_path)["transforms"]
    assert "ty" in row["undetermined"] and row["time_offset_s"] == pytest.approx(0.065, abs=0.01)
    assert row["T_target_source"][2][3] == pytest.approx(-0.5, abs=0.1)
