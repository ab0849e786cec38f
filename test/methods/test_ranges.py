import numpy as np

from calib_nodes.geometry.poses import pose
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.methods.scene.drive import DriveStage
from calib_nodes.methods.scene.settings import NaturalSettings
from calib_nodes.rig.keys import RANGE
from calib_nodes.rig.marginals import solved
from calib_nodes.sensors.frames import Scan

HALF_ROOM_M = np.array([6.0, 6.0, 1.2])


def test_a_partition_that_is_seen_from_both_sides_is_no_range_offset():
    random, offset_m, thickness_m = np.random.default_rng(0), 0.01, 0.04
    stamps_ns = np.arange(-10, 90) * 10**8
    places = np.outer(stamps_ns / 1e9 - 3.3, [0.9, 0, 0]) - np.array([0, 2, 0])
    path = Trajectory(stamps_ns, pose(np.tile(np.eye(3), (100, 1, 1)), places))
    # One segment, so that both sides are in one map.
    stage = DriveStage(NaturalSettings(), segment_s=20.0)
    for stamp_ns, place in zip(stamps_ns[10:82:6], places[10:82:6], strict=True):
        room = random.uniform(-1, 1, (2000, 3))
        room *= HALF_ROOM_M / np.abs(room).max(axis=1, keepdims=True)
        partition = random.uniform(-1, 1, (500, 3)) * [0, 0.6, 0.6]
        partition[:, 0] = np.sign(place[0]) * thickness_m / 2
        beams = np.vstack([room, partition]) - place
        errors_m = random.normal(offset_m, 0.03, (2500, 1))
        beams *= 1 + errors_m / np.linalg.norm(beams, axis=1, keepdims=True)
        stage.add(Scan(int(stamp_ns), "lidar", beams))
    solution, key = solved([stage.adjust("lidar", [path], {}).factor]), RANGE.of("lidar")
    sigma_m = solution.sigmas(key)[0]
    assert sigma_m < 0.012 and abs(solution.values[key][0] - offset_m) < 2.5 * sigma_m
