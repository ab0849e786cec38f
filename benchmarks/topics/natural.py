"""No target, and the drift check."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks import datasets
from benchmarks.measuring import (
    Figure,
    claim_cells,
    read_truth,
    run_calib,
    write_calibration,
)
from benchmarks.topics.main import kitti_reference
from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import perturb, pose, rotation_matrix
from calib_nodes.methods.scene.settings import CheckSettings
from calib_nodes.methods.scene.watch import DriftWatch
from calib_nodes.sensors.frames import Image
from calib_nodes.simulation.recording import simulate

ANSWERS = {0: "holds", 3: "cannot tell", 4: "off"}
TURNS, KNOCK_S = ("rx", "ry", "rz"), 6.0


def dense_cloud() -> Figure:
    folder = datasets.other("dense")
    T_true = read_truth(folder)["T_camera_lidar"]["camera"]
    return Figure("a dense cloud, no guess", claim_cells(run_calib("run", folder), T_true))


def check_on_kitti() -> Figure:
    """What `calib check` answers for the makers' calibration, and for that turned or moved."""
    kitti, T_kitti, answers = datasets.kitti("calib_velo_to_cam.txt"), kitti_reference(), {}
    steps = {"as it is": np.zeros(6)}
    steps |= {f"{axis} 0.5°": np.radians(0.5) * np.eye(6)[k] for k, axis in enumerate(TURNS)}
    steps["tx 20 cm"] = 0.2 * np.eye(6)[3]
    with tempfile.TemporaryDirectory() as scratch:
        for name, step in steps.items():
            given = write_calibration(Path(scratch), perturb(T_kitti, step))
            answers[name] = ANSWERS[run_calib("check", kitti, "--calibration", given).exit_code]
    return Figure("`calib check` on `kitti_0005`", answers)


def monitor() -> Figure:
    delays = {}
    for axis, knock_deg in zip(TURNS, np.eye(3), strict=True):
        off_s = [t - KNOCK_S for t, answer in watched(22.0, KNOCK_S, knock_deg) if answer == "off"]
        delays[f"{axis} 1°"] = f"{off_s[0]:.1f} s" if off_s else "never"
    return Figure("the monitor says `off` after", delays)


def watched(
    seconds: float, knock_s: float = np.inf, knock_deg: Array | tuple = (0, 0, 0)
) -> list[tuple[float, str]]:
    """The monitor's answer at each frame of our simulator's endless drive."""
    recording = simulate(1, "lap")
    rig = recording.rig
    T_knocked = rig.T_body_cameras["camera"] @ pose(rotation_matrix(np.radians(knock_deg)))
    knocked = replace(recording, rig=replace(rig, T_body_cameras={"camera": T_knocked}))
    watch, answers = DriftWatch(rig.T_camera_lidar(), rig.time_offset_s, CheckSettings()), []
    for frame in recording.frames():
        time_s = (frame.arrival_ns - recording.epoch_ns) / 1e9
        if time_s > seconds:
            break
        watch.add(knocked.image(time_s) if isinstance(frame, Image) and time_s > knock_s else frame)
        answers.append((time_s, watch.judgement.answer))
    return answers


SIMULATED = (dense_cloud,)
ONCE = (check_on_kitti, monitor)
