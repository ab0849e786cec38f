"""Drives with flawed sensors through rooms that other people drew."""

from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import datasets
from benchmarks.measuring import Figure, Run, claimed_errors_in_sigmas, read_truth, run_calib
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.poses import error_deg_m, invert, transform

ROBOTS, FIRST_SEED = ("vlp16", "mid360", "ouster", "handheld"), 931
OVERLAY_RANGES_M = (2.0, 4.0, 10.0)


def twelve(*options: str) -> Iterator[Figure]:
    pairs = enumerate(product(datasets.WORLDS, ROBOTS), FIRST_SEED)
    return _figures([datasets.world(world, robot, seed) for seed, (world, robot) in pairs], options)


def with_no_target() -> Iterator[Figure]:
    return twelve("--target", "none")


def tuned_on() -> Iterator[Figure]:
    carried = ("--boxes", "none", "--seconds", "35")
    runs = (
        ("warehouse", "vlp16", 1),
        ("hospital", "vlp16", 4),
        ("bookstore", "ouster", 5),
        ("warehouse", "handheld", 3, *carried),
        ("bookstore", "vlp16", 403),
        ("hospital", "ouster", 402),
    )
    return _figures([datasets.world(*run) for run in runs])


def all_flaws() -> Iterator[Figure]:
    runs = (("hospital", "vlp16", 923), ("bookstore", "ouster", 924))
    return _figures([datasets.world(*run, "--flaws", "all") for run in runs])


def _figures(folders: Sequence[Path], options: Sequence[str] = ()) -> Iterator[Figure]:
    errors, scores = [], []
    for folder in folders:
        run, truth = run_calib("run", folder / "bag", *options), read_truth(folder)
        name = " ".join([folder.name, *options])
        if not run.refined_result:
            yield Figure(name, run.result["verdict"])
            continue
        errors.append(errors_of(run, truth))
        own = claimed_errors_in_sigmas(run.refined.row(), *truth["T_camera_lidar"].values())
        scores += own
        verdicts = f"{run.result['verdict']}, refined {run.refined_result['verdict']}"
        cost = f"{run.seconds:.0f} s, {run.peak_mb:.0f} MB"
        said = "".join(f"; `{each['code']}`" for each in run.refined_result["diagnostics"])
        yield Figure(
            name, f"{verdicts}; {_text(errors[-1])}; {max(own, default=0):.1f}σ; {cost}{said}"
        )
    if errors:
        yield Figure("· the median of each figure", _text(np.median(errors, axis=0)))
        rms = np.sqrt(np.mean(np.square(scores)))
        worst = f"{_text(np.max(errors, axis=0))}; {max(scores):.1f}σ, with an RMS of {rms:.2f}σ"
        yield Figure("· the worst of each", worst)


def _text(errors: Sequence[float]) -> str:
    return "{:.3f}°, {:.1f} mm; overlay {:.2f} px; clock {:.2f} ms, readout {:.2f} ms".format(
        *errors
    )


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
ONCE = (twelve, with_no_target, tuned_on, all_flaws)
