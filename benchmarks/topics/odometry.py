"""Our lidar odometry beside KISS-ICP, on the same scans and on one thread."""

import importlib.util
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import datasets
from benchmarks.measuring import Cells, Figure
from calib_nodes.geometry.poses import invert, pose, rotation_vector
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.odometry.lidar import LidarOdometry
from calib_nodes.odometry.settings import OdometrySettings
from calib_nodes.odometry.tracks import TrackLog
from calib_nodes.recordings.opening import open_recording
from calib_nodes.recordings.recording import Selection
from calib_nodes.recordings.tum import read_tum
from calib_nodes.sensors.frames import Scan

SCANS_A_SECOND = 10


def simulated() -> Iterator[Figure]:
    room = datasets.drive()
    yield from _compare("simulated", room, (1.0, 0.5), read_tum(room / "lidar_poses.tum")[0])


def kitti() -> Iterator[Figure]:
    yield from _compare("KITTI", datasets.kitti_with_answers(), (1.0,), None)


def _compare(
    name: str, folder: Path, voxels_m: tuple[float, ...], truth: Trajectory | None
) -> Iterator[Figure]:
    scans = list(open_recording(folder, Selection(cameras=False)).frames())
    methods: dict[str, Callable[[list[Scan]], Trajectory]] = {"ours": _our_odometry}
    for voxel_m in voxels_m if importlib.util.find_spec("kiss_icp") else ():
        methods[f"KISS-ICP, {voxel_m:g} m voxels"] = partial(_kiss_icp, voxel_m=voxel_m)
    for method, follow in methods.items():
        began = time.process_time()
        path = follow(scans)
        took = f"{1000 * (time.process_time() - began) / len(scans):.0f} ms"
        yield Figure(f"{name}: {method}", {"CPU time a scan": took, **_accuracy(path, truth)})


def _accuracy(path: Trajectory, truth: Trajectory | None) -> Cells:
    found = path.T_world_sensor
    if truth is None:
        travelled_m = np.linalg.norm(np.diff(found[:, :3, 3], axis=0), axis=1).sum()
        return {"travelled": f"{travelled_m:.1f} m"}
    stamps_ns = np.arange(path.stamps_ns[0], path.stamps_ns[-1], 10**9 // SCANS_A_SECOND)
    steps, true_steps = (
        invert(T[:-SCANS_A_SECOND]) @ T[SCANS_A_SECOND:]
        for T in (path.at(stamps_ns), truth.at(stamps_ns))
    )
    errors = invert(true_steps) @ steps
    turn, shift = (
        np.sqrt(3 * np.mean(e**2)) for e in (rotation_vector(errors[:, :3, :3]), errors[:, :3, 3])
    )
    return {"angle": f"{np.degrees(turn):.3f}°", "offset": f"{1000 * shift:.1f} mm"}


def _our_odometry(scans: list[Scan]) -> Trajectory:
    odometry, log = LidarOdometry(OdometrySettings()), TrackLog()
    for scan in scans:
        log.extend(odometry.add(scan))
    return max(log.tracks(), key=len)


def _kiss_icp(scans: list[Scan], voxel_m: float) -> Trajectory:
    """It deskews to each sweep's end."""
    from kiss_icp.config import load_config
    from kiss_icp.kiss_icp import KissICP

    config = load_config(None)
    config.mapping.voxel_size, config.registration.max_num_threads = voxel_m, 1
    odometry, poses = KissICP(config), []
    for scan in scans:
        shares = (scan.time_s - scan.time_s.min()) / np.ptp(scan.time_s)
        odometry.register_frame(scan.points.astype(float), shares)
        poses.append(pose(odometry.last_pose[:3, :3], odometry.last_pose[:3, 3]))
    ends_ns = [scan.stamp_ns + round(scan.time_s.max() * 1e9) for scan in scans]
    return Trajectory(np.array(ends_ns), np.array(poses))


SIMULATED, ONCE = (simulated,), (kitti,)
