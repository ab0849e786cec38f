"""Drives with flawed sensors through rooms that other people drew."""

from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import datasets
from benchmarks.measuring import (
    Cells,
    Figure,
    Run,
    claimed_errors_in_sigmas,
    quantity,
    read_truth,
    run_calib,
    worst_cell,
)
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.poses import error_deg_m, invert, transform

ROBOTS, FIRST_SEED = ("vlp16", "mid360", "ouster", "handheld"), 931
DRIVES = {
    seed: (world, robot, seed)
    for seed, (world, robot) in enumerate(product(datasets.WORLDS, ROBOTS), FIRST_SEED)
}
OVERLAY_RANGES_M = (2.0, 4.0, 10.0)
# In the order of `errors_of`.
FORMS = {
    "angle": "{:.3f}°",
    "offset": "{:.1f} mm",
    "overlay": "{:.2f} px",
    "clock": "{:.2f} ms",
    "readout": "{:.2f} ms",
}


def twelve() -> Iterator[Figure]:
    errors, scores = [], []
    for drive in DRIVES.values():
        figure, own_errors, own_scores = measured(_name(*drive), datasets.world(*drive))
        errors.append(own_errors)
        scores.append(max(own_scores, default=np.nan))
        yield figure
    for name, of in (("median", np.nanmedian), ("worst", np.nanmax)):
        yield Figure(f"**{name}**", _cells("", of(errors, axis=0), [of(scores)]))


def with_no_target() -> Iterator[Figure]:
    """Each robot once."""
    for drive in (DRIVES[seed] for seed in (931, 936, 941, 934)):
        what = f"{_name(*drive)}, `--target none`"
        yield measured(what, datasets.world(*drive), "--target", "none")[0]


def all_flaws() -> Iterator[Figure]:
    for drive in (("hospital", "vlp16", 923), ("bookstore", "ouster", 924)):
        yield measured(f"{_name(*drive)}, all flaws", datasets.world(*drive, "--flaws", "all"))[0]


def measured(what: str, folder: Path, *options: str) -> tuple[Figure, list[float], list[float]]:
    """The row of refined.yaml, its errors, and those of its claimed axes in σ."""
    run, truth = run_calib("run", folder / "bag", *options), read_truth(folder)
    verdict, errors, scores = run.verdict, [np.nan] * len(FORMS), []
    if run.refined_result:
        verdict, errors = run.refined.verdict, errors_of(run, truth)
        scores = claimed_errors_in_sigmas(run.refined.row(), *truth["T_camera_lidar"].values())
    return Figure(what, _cells(verdict, errors, scores)), errors, scores


def _name(world: str, robot: str, seed: int) -> str:
    return f"{world}, `{robot}`, {seed}"


def _cells(verdict: str, errors: Sequence[float], scores: Sequence[float]) -> Cells:
    figures = dict(zip(FORMS, map(quantity, errors, FORMS.values()), strict=True))
    return {"verdict": verdict, **figures, "worst axis": worst_cell(scores)}


def errors_of(run: Run, truth: dict[str, Any]) -> list[float]:
    (T_true,), (camera,) = truth["T_camera_lidar"].values(), truth["cameras"].values()
    row, T, size = run.refined.row(), run.refined.T(), camera["size"]
    true, found = (
        Intrinsics(*size, np.array(K), distortion=tuple(D))
        for K, D in (
            (camera["K"], camera["D"]),
            (row["intrinsics"]["K"], row["intrinsics"]["distortion"]),
        )
    )
    pixels = np.stack(np.meshgrid(*(np.linspace(0, side - 1, 24) for side in size)), axis=-1)
    points = np.multiply.outer(OVERLAY_RANGES_M, true.unproject(pixels))
    misses_px = found.project(transform(T @ invert(np.array(T_true)), points)) - pixels
    degrees, metres = error_deg_m(T, np.array(T_true))
    return [
        degrees,
        1000 * metres,
        np.sqrt(np.mean(np.sum(misses_px**2, axis=-1))),
        1000 * abs((row["time_offset_s"] or np.nan) - truth["time_offset_s"]),
        1000 * abs(row["readout_s"] - camera["readout_s"]),
    ]


SIMULATED = ()
ONCE = (twelve, with_no_target, all_flaws)
