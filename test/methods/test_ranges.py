import numpy as np

from calib_nodes.estimation.problem import Problem
from calib_nodes.geometry.poses import pose
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.methods.scene.ranges import RangeCalibration
from calib_nodes.rig.keys import RANGE
from calib_nodes.rig.lidar_model import LIDAR_PRIORS
from calib_nodes.sensors.frames import Scan

HALF_ROOM_M = np.array([6.0, 6.0, 1.2])


def test_a_partition_that_is_seen_from_both_sides_is_no_range_offset():
    random, offset_m, thickness_m = np.random.default_rng(0), 0.01, 0.04
    stamps_ns = np.arange(-10, 90) * 10**8
    places = np.outer(stamps_ns / 1e9 - 3.3, [0.9, 0, 0]) - np.array([0, 2, 0])
    path, ranges = (
        Trajectory(stamps_ns, pose(np.tile(np.eye(3), (100, 1, 1)), places)),
        RangeCalibration(),
    )
    for stamp_ns, place in zip(stamps_ns[10:82:6], places[10:82:6], strict=True):
        room = random.uniform(-1, 1, (2000, 3))
        room *= HALF_ROOM_M / np.abs(room).max(axis=1, keepdims=True)
        partition = random.uniform(-1, 1, (500, 3)) * [0, 0.6, 0.6]
        partition[:, 0] = np.sign(place[0]) * thickness_m / 2
        beams = np.vstack([room, partition]) - place
        errors_m = random.normal(offset_m, 0.03, (2500, 1))
        beams *= 1 + errors_m / np.linalg.norm(beams, axis=1, keepdims=True)
        ranges.add(Scan(int(stamp_ns), "lidar", beams), [path])
    solution = Problem(ranges.factors(), LIDAR_PRIORS).solve({})
    sigma_m = solution.sigmas(RANGE)[0]
    assert sigma_m < 0.012 and abs(solution.values[RANGE][0] - offset_m) < 2.5 * sigma_m


def test_only_scans_from_new_places_are_queued():
    stamps_ns, queued = np.arange(-10, 50) * 10**8, []
    places = np.outer(np.minimum(stamps_ns / 1e9, 1.8), [1, 0, 0])
    path = Trajectory(stamps_ns, pose(np.tile(np.eye(3), (60, 1, 1)), places))
    ranges = RangeCalibration()
    for stamp_ns in stamps_ns[10:-5]:
        ranges.add(Scan(int(stamp_ns), "lidar", np.ones((1, 3))), [path], queued.append)
    # At 0, 0.6, 1.2 and 1.8 s. Then the robot stands.
    assert len(queued) == 4
