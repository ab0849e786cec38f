"""Lidar against lidar, and a lidar against the wheels and the floor, on known paths."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pytest

from calib_nodes.geometry.poses import difference, invert, perturb, pose, rotation_matrix
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.methods.base.floor import MAY_BE_CEILING, NO_FLOOR, calibrate_floor
from calib_nodes.methods.base.wheels import DISAGREE, NO_TURN, calibrate_wheels
from calib_nodes.methods.lidars.stage import NO_OVERLAP, maps_of_drive, register_lidar
from calib_nodes.methods.lidars.still_scene import adjust_still_scene
from calib_nodes.methods.motion.settings import MotionSettings
from calib_nodes.methods.scene.drive import DriveStage
from calib_nodes.methods.scene.settings import NaturalSettings
from calib_nodes.model.store import in_range
from calib_nodes.pipeline.base_sensor import measure_base
from calib_nodes.pipeline.measured import Measured
from calib_nodes.pipeline.rig_job import RigGuesses, RigJob
from calib_nodes.pipeline.settings import Settings
from calib_nodes.rig.estimate import Estimate
from calib_nodes.rig.marginals import marginal
from calib_nodes.sensors.frames import Scan
from calib_nodes.simulation.robot import REAR_LAG_S, T_LIDAR_REAR, simulate_robot
from calib_nodes.solver.settings import SolverSettings
from calib_nodes.solver.solve import solve

from support.calib import assert_close, assert_honest


class Lidar(NamedTuple):
    tracks: list
    scans: list


@cache
def driven(kind="full"):
    """The robot, and each lidar's scans with a path as noisy as an odometry's."""
    robot, lidars, random = simulate_robot(2, kind, cameras=()), {}, np.random.default_rng(0)
    for name, own in robot.of_lidars.items():
        times_s, lag_ns = np.arange(0, own.drive.seconds, 0.1), round(robot.lag_s(name) * 1e9)
        noise = pose(
            rotation_matrix(random.normal(0, 3e-4, (len(times_s), 3))),
            random.normal(0, 1e-3, (len(times_s), 3)),
        )
        stamps_ns = own.epoch_ns + (times_s * 1e9).astype(np.int64) - lag_ns
        tracks = [Trajectory(stamps_ns, own.T_world_lidar(times_s) @ noise)]
        scans = [
            replace(in_range(scan), frame=name, stamp_ns=scan.stamp_ns - lag_ns)
            for scan in map(own.scan, times_s[2:-2:6])
        ]
        lidars[name] = Lidar(tracks, scans)
    return robot, lidars["lidar"], lidars["lidar_rear"]


def row_of(*stages):
    return solve("a", "b", stages, SolverSettings()).transform


def on_wheels(lidar, tracks):
    return calibrate_wheels(lidar.tracks, tracks, MotionSettings())


def test_the_wheels_and_the_floor_place_the_lidar_and_show_the_wheels_errors():
    robot, lidar, _ = driven()
    wheels, errors = on_wheels(lidar, robot.wheels().tracks)
    assert row_of(wheels).undetermined == ("tz",)
    floor = calibrate_floor(lidar.scans, lidar.tracks, wheels.estimate, 0.1)
    assert row_of(floor).undetermined == ("rz", "tx", "ty")
    row, T_true = (
        row_of(wheels, floor),
        pose(np.eye(3), [0, 0, -0.1]) @ robot.T_base_sensor("lidar"),
    )
    assert_close(row.T_target_source, T_true, 0.15, 0.015)
    assert_honest(row, T_true)
    assert abs(row.time_offset_s) < 0.004
    assert errors["scale_error"] == pytest.approx(robot.scale_error, abs=0.003)
    assert errors["track_error"] == pytest.approx(robot.track_error, abs=0.004)


def test_a_drive_with_no_turn_leaves_x_and_y_open_and_says_why():
    robot, lidar, _ = driven("straight")
    wheels, errors = on_wheels(lidar, robot.wheels().tracks)
    row = row_of(wheels, calibrate_floor(lidar.scans, lidar.tracks, wheels.estimate, 0))
    assert row.undetermined == ("tx", "ty") and NO_TURN in wheels.advice
    assert "track_error" not in errors
    assert_honest(row, robot.T_base_sensor("lidar"), claimed=4)


def test_an_odometry_in_the_wrong_unit_or_sense_gives_no_claim():
    robot, lidar, _ = driven()
    (track,) = robot.wheels().tracks
    in_feet = pose(track.T_world_sensor[:, :3, :3], track.T_world_sensor[:, :3, 3] * 3.28)
    assert on_wheels(lidar, [replace(track, T_world_sensor=in_feet)]).result.advice == (DISAGREE,)
    mirror = np.diag([1.0, -1, 1, 1])
    mirrored = [replace(track, T_world_sensor=mirror @ track.T_world_sensor @ mirror)]
    wheels, guesses = (
        replace(robot.wheels(), tracks=mirrored),
        RigGuesses(RigJob(), (), ["lidar"], ()),
    )
    (link,) = measure_base(
        Measured("lidar", []), wheels, lidar.scans, lidar.tracks, guesses, Settings()
    ).sensors
    assert row_of(*link.stages) is None and link.stages[0].advice == (MAY_BE_CEILING,)


def test_a_lidar_that_sees_no_floor_says_so():
    robot, lidar, _ = driven()
    scans = [scan.select(scan.points[:, 2] > 0) for scan in lidar.scans[:4]]
    guess = Estimate.around(robot.T_base_sensor("lidar"), 1.0, 0.1)
    assert calibrate_floor(scans, lidar.tracks, guess, 0.0).advice == (NO_FLOOR,)


def test_a_drive_joins_two_lidars_that_never_look_the_same_way():
    robot, front, rear = driven()
    stage = DriveStage(NaturalSettings())
    for name, own in robot.of_lidars.items():
        for scan in map(own.scan, np.arange(0.2, own.drive.seconds - 0.2, 0.2)):
            scan = replace(
                scan, frame=name, stamp_ns=scan.stamp_ns - round(robot.lag_s(name) * 1e9)
            )
            stage.add(scan.select(scan.points[:, 0] > np.abs(scan.points[:, 1])))
    guess = Estimate.around(perturb(T_LIDAR_REAR, np.array([0.01, 0, 0.01, 0.02, 0, 0.3])), 2, 0.4)
    ahead, behind = stage.store.frames().dense_scans.values()
    maps = maps_of_drive(behind, ahead, rear.tracks, front.tracks, guess.inverted())
    registered = register_lidar(*maps, guess.inverted())
    adjusted = stage.adjust("lidar", front.tracks, {"lidar_rear": registered.start})
    row = row_of(registered.result(marginal([adjusted.factor], "lidar_rear", "lidar")))
    assert_close(invert(row.T_target_source), T_LIDAR_REAR, 0.15, 0.025)
    assert_honest(row, invert(T_LIDAR_REAR))
    assert row.time_offset_s == pytest.approx(REAR_LAG_S, abs=0.004)


def still_scans():
    robot = driven()[0]
    return [in_range(own.scan(own.drive.seconds - 1), 20_000) for own in robot.of_lidars.values()]


def in_still_scene(body, own, guess):
    """`guess` is of T_body_own. The result is of its inverse."""
    registered = register_lidar(
        own.points.astype(float), body.points.astype(float), guess.inverted()
    )
    if registered.start is None:
        return registered.result(None)
    shared = adjust_still_scene("body", {"body": body, "own": own}, {"own": registered.start})
    return registered.result(shared and marginal([shared], "own", "body"))


def test_one_still_scene_is_solved_from_forty_degrees_off():
    off = np.array([0, np.radians(40), 0, 0.1, -0.1, 0.1])
    row = row_of(
        in_still_scene(*still_scans(), Estimate.around(perturb(T_LIDAR_REAR, off), 30, 0.4))
    )
    assert_close(invert(row.T_target_source), T_LIDAR_REAR, 0.15, 0.02)
    assert_honest(row, invert(T_LIDAR_REAR))
    assert row.time_offset_s is None


def test_a_bare_floor_shows_nothing_along_itself():
    random, T = np.random.default_rng(0), pose(np.eye(3), [0.3, 0.1, 0.2])

    def floor(height_m):
        points = np.column_stack([random.uniform(-6, 6, (15_000, 2)), np.full(15_000, -height_m)])
        return Scan(0, "", points * random.normal(1, 0.002, (15_000, 1)))

    row = row_of(in_still_scene(floor(1.0), floor(1.2), Estimate.around(T, 5, 0.2)))
    assert row.undetermined == ("rz", "tx", "ty")
    assert np.abs(difference(invert(row.T_target_source), T)[[0, 1, 5]]).max() < 0.003


def test_clouds_with_nothing_in_common_give_no_transform():
    target, source = still_scans()
    far = replace(source, points=source.points * 8)
    assert in_still_scene(target, far, Estimate.around(invert(T_LIDAR_REAR), 5, 0.2)).advice == (
        NO_OVERLAP,
    )
