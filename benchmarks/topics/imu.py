"""IMUs with no guess: carried, on wheels, beside a narrow lidar, and against real paths."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from benchmarks import datasets
from benchmarks.measuring import (
    Figure,
    claimed_errors_in_sigmas,
    claims_text,
    error_text,
    read_truth,
    run_calib,
)
from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import difference, invert, lengths, unit
from calib_nodes.pipeline.rig import calibrate_rig
from calib_nodes.pipeline.rig_job import RigJob
from calib_nodes.pipeline.settings import Settings
from calib_nodes.recordings.opening import open_rig
from calib_nodes.recordings.recording import Selection, WrappedRecording
from calib_nodes.sensors.frames import Image, Scan

CARRIED = (("warehouse", 2713), ("hospital", 2714), ("bookstore", 2715))
DRIVEN = (("warehouse", 2713), ("hospital", 2711), ("bookstore", 2712))
# The middle of a Mid-360's view, ahead, and the cone's half angle.
CONE_AXIS, CONE_RAD = unit(np.array([1.0, 0.0, 0.41])), np.radians(25.0)
REAL = ("drone_1", "drone_2", "lidar_1", "lidar_2")


def carried() -> Iterator[Figure]:
    return _figures([datasets.world(name, "handheld", seed) for name, seed in CARRIED])


def driven() -> Iterator[Figure]:
    return _figures([datasets.world(name, "courier", seed) for name, seed in DRIVEN])


def narrow_lidar() -> Iterator[Figure]:
    """A carried Mid-360, cut to a cone, and its camera: without the IMU, and with it."""
    for name, seed in CARRIED:
        folder = datasets.world(name, "handheld", seed)
        truth = read_truth(folder)
        (T_camera_lidar,), (imu,) = truth["T_camera_lidar"].values(), truth["imus"].values()
        T_lidar_imu = (
            invert(np.array(truth["lidars"]["lidar"]["T_base_sensor"])) @ imu["T_base_sensor"]
        )
        for imus in (None, ()):
            recording = _Narrowed(open_rig(folder / "bag", Selection(imus=imus)))
            found = calibrate_rig(recording, None, RigJob(), Settings()).calibration
            texts = [found.verdict]
            for row in (found.refined or found).transforms:
                T_true = T_lidar_imu if row.kind == "imu" else invert(np.array(T_camera_lidar))
                worst = max(claimed_errors_in_sigmas(vars(row), T_true), default=0)
                error = error_text(row.T_target_source, T_true)
                texts.append(f"{row.kind or 'camera'} {error}, {worst:.1f}σ")
            yield Figure(f"{folder.name}, narrowed" + ", --imu" * (imus == ()), "; ".join(texts))


class _Narrowed(WrappedRecording):
    def frames(self) -> Iterator[Scan | Image]:
        for frame in self._recording.frames():
            if isinstance(frame, Scan):
                frame = frame.select(unit(frame.points) @ CONE_AXIS > np.cos(CONE_RAD))
            yield frame


def real_paths() -> Iterator[Figure]:
    for name in REAL:
        folder = datasets.real("imu") / name
        run = run_calib("motion", *folder.glob("*.tum"), "--imu", folder / "imu.csv")
        (reference,) = yaml.safe_load((folder / "reference.yaml").read_text())["transforms"]
        yield Figure(f"imu/{name}", claims_text(run, np.array(reference["T_target_source"])))


def _figures(folders: Sequence[Path]) -> Iterator[Figure]:
    for folder in folders:
        run, truth = run_calib("rig", folder / "bag", "--imu"), read_truth(folder)
        rows = {row["source"]: row for row in run.refined_result.get("transforms", ())}
        for name, imu in truth["imus"].items():
            text = _row_text(rows[name], imu, truth) if name in rows else "no transform"
            cost = f"{run.cpu_seconds:.0f} s of CPU, {run.peak_mb:.0f} MB"
            yield Figure(folder.name, f"{run.result['verdict']}; {text}; {cost}")


def _row_text(row: dict[str, Any], imu: dict[str, Any], truth: dict[str, Any]) -> str:
    """The row is in the base, whose clock is true, or in the lidar."""
    target = truth["lidars"].get(row["target"], {"T_base_sensor": np.eye(4), "lag_s": 0.0})
    T_true: Array = invert(np.array(target["T_base_sensor"])) @ imu["T_base_sensor"]
    error = difference(np.array(row["T_target_source"]), T_true)
    clock_s = (row["time_offset_s"] or np.nan) - (target["lag_s"] - imu["lag_s"])
    biases = np.subtract([*row["gyro_bias_rad_s"], *row["accel_bias_m_s2"]], imu["bias"])
    return (
        f"{np.degrees(lengths(error[:3])):.3f}°, {1000 * lengths(error[3:]):.1f} mm "
        f"({1000 * np.hypot(*error[3:5]):.1f} in x and y), {1000 * abs(clock_s):.2f} ms; "
        f"biases {1000 * lengths(biases[:3]):.2f} mrad/s, {lengths(biases[3:]):.3f} m/s²; "
        f"{max(claimed_errors_in_sigmas(row, T_true), default=0):.1f}σ"
        + f"; undetermined: {' '.join(row['undetermined'])}"
        * bool(row["undetermined"])
    )


SIMULATED = ()
ONCE = (carried, driven, narrow_lidar, real_paths)
