"""A guess that is the wrong way round, a camera that is late, and a main lidar with no path."""

from dataclasses import replace

import numpy as np
import pytest

from calib_nodes.features.scene_lag import SceneLag
from calib_nodes.geometry.poses import invert
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.methods.motion.settings import MotionSettings
from calib_nodes.pipeline.guess import INVERTED, first_guess, motion_from_guess
from calib_nodes.pipeline.rig_job import RigGuesses, RigJob
from calib_nodes.pipeline.rig_live import LiveRig
from calib_nodes.pipeline.settings import Settings
from calib_nodes.solver.calibration import Transform

from support.bags import DRIVE, SCAN
from support.calib import assert_close


@pytest.mark.parametrize("is_inverted", [True, False])
def test_a_drive_tells_which_way_round_its_guess_is(is_inverted):
    times_s = np.arange(0, 20, 0.1)
    stamps_ns, T_world_lidar = (times_s * 1e9).astype(np.int64), DRIVE.T_world_lidar(times_s)
    T = invert(DRIVE.T_world_camera(0.0)) @ DRIVE.T_world_lidar(0.0)
    paths = [[Trajectory(stamps_ns, poses)] for poses in (T_world_lidar, T_world_lidar @ invert(T))]
    guess = Transform("camera", "lidar", invert(T) if is_inverted else T)
    result = motion_from_guess(*paths, MotionSettings(), 0.0, guess, None).result
    assert (INVERTED in result.warnings) == is_inverted
    assert_close(first_guess([result], guess).estimate.T_target_source, T, 0.1, 0.01)


def watched(lag_s, lidar_sees_the_board=True):
    """Poses of uneven length, with a second or two of movement between them."""
    random, lag = np.random.default_rng(0), SceneLag()
    changes_s = np.cumsum(random.uniform([2.5, 1.0], [4.0, 2.0], (6, 2)).ravel())
    scan = SCAN.sampled(4000)
    on_board = (scan.points[:, 0] > 0) & (np.abs(scan.points[:, 1]) < 0.15 * scan.points[:, 0])
    share = 0.5
    for time_s in np.arange(0, changes_s[-1] + 8, 0.2):
        moves, seen_to_move = np.searchsorted(changes_s, [time_s, time_s - lag_s]) % 2
        if moves if lidar_sees_the_board else random.random() < 0.3:
            share = random.uniform(0.3, 0.8)
        scales = np.where(on_board, share, 1.0) + random.normal(0, 0.004, len(on_board))
        lag.add_scan(
            replace(scan, stamp_ns=round(time_s * 1e9), points=scan.points * scales[:, None])
        )
        lag.add_image(round(time_s * 1e9), bool(seen_to_move))
    return lag


@pytest.mark.parametrize("lag_s", [0.8, 3.0, -2.0])
def test_the_boards_movements_show_a_late_camera(lag_s):
    lag = watched(lag_s)
    assert lag.offset_s(0.0) == pytest.approx(-lag_s, abs=0.21)
    assert lag.offset_s(-lag_s) is None


def test_no_lag_is_claimed_where_there_is_none_or_the_lidar_sees_other_things_move():
    assert watched(0.0).offset_s(0.0) is None
    assert watched(3.0, lidar_sees_the_board=False).offset_s(0.0) is None


def test_a_main_lidar_that_cannot_be_followed_gives_way():
    lidars = ["flat", "lidar"]
    rig = LiveRig(lidars, [], RigGuesses(RigJob(), (), lidars, []), Settings())
    try:
        for number in range(1000):
            stamp_ns = SCAN.stamp_ns + number * 200_000_000
            scan = replace(SCAN.sampled(4000), stamp_ns=stamp_ns, arrival_ns=stamp_ns)
            rig.add(scan)
            rig.add(replace(SCAN.select(SCAN.ring == 8), stamp_ns=stamp_ns, frame="flat"))
            rig.measure_motion()
            if rig.sensors[0] == "lidar":
                break
        assert rig.sensors == ("lidar", "flat")
        rig.add(scan)
        assert [state.name for state in rig.states()] == ["lidar", "flat"]
    finally:
        rig.close()
