"""IMUs with no guess: carried, on wheels, beside a narrow lidar, and against real paths."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks import datasets
from benchmarks.measuring import (
    OPEN,
    Cells,
    Figure,
    claim_cells,
    claimed_errors_in_sigmas,
    error_cells,
    quantity,
    read_reference,
    read_truth,
    run_calib,
    worst_cell,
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
    for world, seed in CARRIED:
        yield from _figures(world, "handheld", seed, "--imu")


def driven() -> Iterator[Figure]:
    for world, seed in DRIVEN:
        yield from _figures(world, "courier", seed, "--imu", "--scan")


def narrow_lidar() -> Iterator[Figure]:
    """The camera against a carried Mid-360 that is cut to a cone."""
    folder = datasets.world("hospital", "handheld", 2716)
    (T_camera_lidar,) = read_truth(folder)["T_camera_lidar"].values()
    T_true = invert(np.array(T_camera_lidar))
    for what, imus in (("without the IMU", None), ("with `--imu`", ())):
        recording = _Narrowed(open_rig(folder / "bag", Selection(imus=imus)))
        found = calibrate_rig(recording, None, RigJob(), Settings()).calibration
        found = found.refined or found
        row = next((row for row in found.transforms if row.kind != "imu"), None)
        scores = claimed_errors_in_sigmas(vars(row), T_true) if row else ()
        errors = error_cells(row.T_target_source if row else None, T_true)
        yield Figure(what, {"verdict": found.verdict, **errors, "worst axis": worst_cell(scores)})


class _Narrowed(WrappedRecording):
    def frames(self) -> Iterator[Scan | Image]:
        for frame in self._recording.frames():
            if isinstance(frame, Scan):
                frame = frame.select(unit(frame.points) @ CONE_AXIS > np.cos(CONE_RAD))
            yield frame


def real_path(name: str) -> Figure:
    folder = datasets.real(f"imu/{name}")
    run = run_calib("motion", *folder.glob("*.tum"), "--imu", folder / "imu.csv")
    return Figure(f"`imu/{name}`", claim_cells(run, read_reference(folder)))


def _figures(world: str, robot: str, seed: int, *options: str) -> Iterator[Figure]:
    folder = datasets.world(world, robot, seed)
    run, truth = run_calib("rig", folder / "bag", *options).refined, read_truth(folder)
    rows = {row["source"]: row for row in run.result.get("transforms", ())}
    for name, imu in truth["imus"].items():
        cells = _cells(rows[name], imu, truth) if name in rows else {"angle": "no transform"}
        yield Figure(f"{world}, `{robot}`, {seed}", {"verdict": run.verdict, **cells})


def _cells(row: dict[str, Any], imu: dict[str, Any], truth: dict[str, Any]) -> Cells:
    """The row is in the base, whose clock is true, or in the lidar."""
    target = truth["lidars"].get(row["target"], {"T_base_sensor": np.eye(4), "lag_s": 0.0})
    T_true: Array = invert(np.array(target["T_base_sensor"])) @ imu["T_base_sensor"]
    error = difference(np.array(row["T_target_source"]), T_true)
    shift_m = error[3:] if row["target"] in truth["lidars"] else error[3:5]
    clock_s = (row["time_offset_s"] or np.nan) - (target["lag_s"] - imu["lag_s"])
    return {
        "angle": f"{np.degrees(lengths(error[:3])):.3f}°",
        "offset": f"{1000 * lengths(shift_m):.1f} mm",
        "clock": quantity(1000 * abs(clock_s), "{:.2f} ms"),
        "worst axis": worst_cell(claimed_errors_in_sigmas(row, T_true)),
        OPEN: " ".join(row["undetermined"]),
    }


SIMULATED = ()
ONCE = (carried, driven, narrow_lidar, *(partial(real_path, name) for name in REAL))
