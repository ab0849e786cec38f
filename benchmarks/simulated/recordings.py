"""Each function fills a folder with a recording, and with its answer in truth.json."""

import json
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.measuring import write_calibration
from benchmarks.rewriting import HeldStill, write_variant
from benchmarks.simulated import mounts
from benchmarks.simulated.boards import board_views
from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import perturb, pose, rotation_matrix
from calib_nodes.results.camera_info_file import camera_info_text
from calib_nodes.sensors.frames import View
from calib_nodes.simulation.bag import write_bag
from calib_nodes.simulation.flaws import Flaws
from calib_nodes.simulation.lidar import Lidar
from calib_nodes.simulation.recording import SimulatedRecording, simulate
from calib_nodes.simulation.rig import Rig, make_rig
from calib_nodes.simulation.robot import simulate_robot
from calib_nodes.simulation.room import furnished_room
from calib_nodes.simulation.sensing import still_view

SIXTEEN_RINGS, THIRTY_TWO_RINGS = Lidar(16, 1800), Lidar(32, 1024, 22.5)
# Each stands in for the independent generators' sensors of that name.
RIGS: dict[str, dict[str, Any]] = {
    "vlp16": {"lidar": SIXTEEN_RINGS, "width": 960},
    "vlp16-stereo": {"lidar": SIXTEEN_RINGS, "width": 960, "baseline_m": 0.08},
    "ouster32-side": {
        "lidar": THIRTY_TWO_RINGS,
        "camera_yaw_deg": 90.0,
        "fisheye": True,
        "width": 1024,
    },
    "mid360": {"lidar": Lidar(20, 1000, range_noise_m=0.015, rosette=True), "width": 960},
    "ouster": {"lidar": THIRTY_TWO_RINGS, "lidar_turn_deg": (0, 0, 180), "width": 1024},
}


def drive(folder: Path, rig: str, seed: int, kind: Any, cartons: int | None) -> None:
    if rig == "stereo-boards":
        stereo = make_rig(seed, SIXTEEN_RINGS, width=960, baseline_m=0.12, time_offset_s=0.0)
        views = (
            board_views(stereo, False, camera=name, seed=seed) for name in stereo.T_body_cameras
        )
        write_variant(HeldStill(*views), folder / "bag", encoding="jpeg")
        return _write_truth(folder, _truth(stereo))
    room = furnished_room(seed, 3 if cartons is None else cartons)
    return _write_drive(folder, simulate(seed, kind, make_rig(seed, **RIGS[rig]), room))


def field(folder: Path, robot: str, seed: int, boxes: str, kind: str) -> None:
    """The simulator has one drive, so `teleop` is that again, among other boxes."""
    seed += 1000 * (kind == "teleop")
    if robot == "rover":
        return _write_rover(folder, seed)
    room = furnished_room(seed, 3 * (boxes != "none"), printed=True, standing=boxes == "floor")
    rig = make_rig(seed, flaws=Flaws.drawn(seed), **RIGS[robot])
    return _write_drive(folder, simulate(seed, "full", rig, room))


def other(folder: Path, kind: str, seed: int) -> None:
    if kind == "checkerboard":
        rig = make_rig(seed, THIRTY_TWO_RINGS, width=1280)
        _write_pairs(folder, rig, board_views(rig, True, 12, seed=seed, pattern=((8, 6), 0.08)))
    elif kind == "dense":
        rig = make_rig(seed, Lidar(300, 1500, 35.0, ring_bias_m=0.0), (0, 0, 130), width=1280)
        place = pose(rotation_matrix([0, 0, 0.5]), [-1.0, 0.0, 0.0])
        _write_pairs(folder, rig, [still_view(furnished_room(seed), rig, place, seed=seed)])
    else:
        _write_mount(folder, kind, seed)


def _write_drive(folder: Path, recording: SimulatedRecording) -> None:
    write_variant(recording, folder / "bag", encoding="jpeg")
    times_s = np.arange(0, recording.drive.seconds, 0.01)
    _write_tum(
        folder / "lidar_poses.tum",
        recording.epoch_ns / 1e9 + times_s,
        recording.T_world_lidar(times_s),
    )
    _write_truth(folder, _truth(recording.rig))


def _write_rover(folder: Path, seed: int) -> None:
    robot = simulate_robot(seed)
    write_bag(robot, folder / "bag", robot.wheels())
    truth = {
        kind: {n: {"T_base_sensor": robot.T_base_sensor(n), "lag_s": robot.lag_s(n)} for n in names}
        for kind, names in (("lidars", robot.lidars), ("cameras", robot.cameras))
    }
    _write_truth(folder, truth)


def _write_pairs(folder: Path, rig: Rig, views: list[View]) -> None:
    for view in views:
        columns = np.column_stack([view.scan.points, view.scan.intensity])
        columns.astype("<f4").tofile(folder / f"{view.name}.bin")
        cv2.imwrite(str(folder / f"{view.name}.png"), view.image.pixels.bgr())
    (folder / "camera.yaml").write_text(camera_info_text("camera", rig.stated_intrinsics))
    _write_truth(folder, _truth(rig))


def _write_mount(folder: Path, kind: str, seed: int) -> None:
    knock = np.random.default_rng(seed).normal(0, 0.015, 6)
    if kind == "spin":
        T_nominal, T = mounts.T_NOMINAL, perturb(mounts.T_NOMINAL, knock * [1, 1, 0, 1, 1, 0])
        mounts.record(folder / "bag", mounts.rotor, 8.6, T, seed=seed)
    else:
        T_nominal = pose(rotation_matrix([0, 0.3, 1.0]), [0.2, -0.1, 0.4])
        T, times_s = perturb(T_nominal, knock), np.arange(0, 21.3, 0.01)
        mounts.record(folder / "bag", mounts.vehicle, 21.0, T, seed=seed)
        _write_tum(folder / "ins.tum", 100 + times_s, mounts.vehicle(times_s))
    write_calibration(folder, T_nominal).rename(folder / "initial.yaml")
    _write_truth(folder, {"T_rotor_lidar": T, "T_body_lidar": {"lidar": T}})


def _truth(rig: Rig) -> dict[str, Any]:
    camera = {"K": rig.intrinsics.K, "readout_s": rig.flaws.readout_s}
    return {
        "T_camera_lidar": {name: rig.T_camera_lidar(name) for name in rig.T_body_cameras},
        "time_offset_s": rig.time_offset_s,
        "cameras": dict.fromkeys(rig.T_body_cameras, camera),
    }


def _write_truth(folder: Path, truth: dict[str, Any]) -> None:
    (folder / "truth.json").write_text(json.dumps(truth, default=np.ndarray.tolist))


def _write_tum(path: Path, stamps_s: Array, T: Array) -> None:
    turns = Rotation.from_matrix(T[:, :3, :3].copy()).as_quat()
    np.savetxt(path, np.column_stack([stamps_s, T[:, :3, 3], turns]), "%.6f")
