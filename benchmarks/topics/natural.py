"""No target, and the drift check."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks import datasets
from benchmarks.measuring import (
    Figure,
    claims_text,
    read_truth,
    run_calib,
    write_calibration,
)
from benchmarks.topics.main import kitti_reference
from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import error_deg_m, perturb, pose, rotation_matrix, unit
from calib_nodes.methods.scene.settings import CheckSettings
from calib_nodes.methods.scene.watch import DriftWatch
from calib_nodes.results.calibration_file import read_calibration
from calib_nodes.sensors.frames import Image
from calib_nodes.simulation.recording import simulate

# The three seconds in which the heading changes least.
STRAIGHT_FRAMES = range(49, 80)


def kitti_drive() -> Iterator[Figure]:
    kitti, T_kitti = datasets.kitti("calib_velo_to_cam.txt"), kitti_reference()
    run = run_calib("run", kitti)
    yield Figure(
        "`kitti_0005`", f"{claims_text(run, T_kitti)}; {run.seconds:.0f} s, {run.peak_mb:.0f} MB"
    )
    with tempfile.TemporaryDirectory() as scratch:
        yield Figure(
            "its straightest 3 s",
            claims_text(run_calib("run", excerpt(kitti, Path(scratch), STRAIGHT_FRAMES)), T_kitti),
        )
    yield _checks("`check`, KITTI", kitti, T_kitti, 0.2)


def dense_cloud() -> Figure:
    folder = datasets.other("dense")
    T_true = read_truth(folder)["T_camera_lidar"]["camera"]
    return Figure("`dense`, no guess", claims_text(run_calib("run", folder), T_true))


def check_with_no_boxes() -> Figure:
    folder = datasets.drive(cartons=0)
    T_true = np.array(read_truth(folder)["T_camera_lidar"]["camera"])
    return _checks("`check`, `--cartons 0`", folder / "bag", T_true, 0.05)


def monitor() -> Iterator[Figure]:
    delays_s = [
        next(
            (time_s - 6.0 for time_s, answer in watched(22.0, 6.0, knock) if answer == "off"),
            np.inf,
        )
        for knock in np.eye(3)
    ]
    yield Figure(
        "monitor, camera knocked 1° about x, y, z",
        "flagged after " + ", ".join(f"{s:.1f} s" for s in delays_s),
    )
    answers = [answer for _, answer in watched(600.0)]
    yield Figure(
        "monitor, 10 minutes of laps",
        f"{answers.count('off')} false alarms; "
        f"holds {answers.count('holds') / len(answers):.0%} of the time",
    )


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


def excerpt(drive: Path, folder: Path, frames: range) -> Path:
    (folder / "calib_cam_to_cam.txt").symlink_to(drive / "calib_cam_to_cam.txt")
    for sensor in ("velodyne_points", "image_02"):
        (folder / sensor / "data").mkdir(parents=True)
        for file in [*(drive / sensor).glob("*.txt"), *(drive / sensor).glob("data/*")]:
            if file.suffix == ".txt" or int(file.stem) in frames:
                (folder / file.relative_to(drive)).symlink_to(file)
    return folder


def street_views() -> Iterator[Figure]:
    street = datasets.real("street")
    T_reference = read_calibration(street / "reference.yaml").transforms[0].T_target_source
    for stem in ("00", "01"):
        random, errors_deg, weak = np.random.default_rng(0), [], set()
        with tempfile.TemporaryDirectory() as scratch:
            for file in [street / "camera.yaml", *street.glob(f"pairs/{stem}.*")]:
                (Path(scratch) / file.name).symlink_to(file)
            for _ in range(10):
                turn, shift = unit(random.normal(size=(2, 3))) * [[np.radians(3)], [0.1]]
                initial = write_calibration(
                    Path(scratch), perturb(T_reference, np.append(turn, shift))
                )
                run = run_calib("run", scratch, "--initial", initial)
                for row in run.result["transforms"]:
                    errors_deg.append(error_deg_m(run.T(), T_reference)[0])
                    weak |= set(row["undetermined"])
        yield Figure(
            f"`street`, view {stem}, ten starts 3° and 0.1 m off",
            f"{np.sum(np.array(errors_deg) < 0.7)} within 0.7°, "
            f"median {np.median(errors_deg):.2f}°; named weak: {' '.join(sorted(weak))}",
        )


def _checks(what: str, path: Path, T_true: Array, sideways_m: float) -> Figure:
    cases = {"truth": np.zeros(6), f"{100 * sideways_m:.0f} cm sideways": sideways_m * np.eye(6)[3]}
    for degrees in (0.5, 0.2):
        for k, axis in enumerate(("rx", "ry", "rz")):
            cases[f"{degrees}° {axis}"] = np.radians(degrees) * np.eye(6)[k]
    answers: dict[str, list[str]] = {}
    with tempfile.TemporaryDirectory() as scratch:
        for name, step in cases.items():
            run = run_calib(
                "check",
                path,
                "--calibration",
                write_calibration(Path(scratch), perturb(T_true, step)),
            )
            answers.setdefault({0: "holds", 3: "cannot tell", 4: "off"}[run.exit_code], []).append(
                name
            )
    return Figure(
        what, "; ".join(f"{answer}: {', '.join(names)}" for answer, names in answers.items())
    )


SIMULATED = (dense_cloud, check_with_no_boxes)
ONCE = (kitti_drive, street_views, monitor)
