"""Sensors with the flaws of real ones."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import datasets
from benchmarks.measuring import (
    Figure,
    Run,
    claimed_errors_in_sigmas,
    error_text,
    read_truth,
    run_calib,
)
from benchmarks.topics.main import kitti_reference, quick_run
from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import error_deg_m
from calib_nodes.recordings.opening import open_recording
from calib_nodes.results.camera_info_file import camera_info_text
from calib_nodes.sensors.frames import Image

# None of these seeds was used in tuning.
ROBOTS, SEEDS = ("vlp16", "mid360", "ouster"), (41, 42, 43)


def tilted(robot: str) -> Figure:
    return field_figure(f"`{robot}`, tilted boxes", [datasets.field(robot, s) for s in SEEDS])


def two_lens_files() -> Figure:
    stereo = datasets.real("checkerboard_stereo/right_vlp32")
    right, wrong = (
        run_calib("run", stereo, "--squares", "9x6", "--square-size", 0.0615, "--intrinsics", file)
        for file in (stereo / "camera.yaml", stereo / "camera_wrong.yaml")
    )
    return Figure(
        "`checkerboard_stereo/right_vlp32`, from its two lens files",
        f"refined {error_text(right.refined.T(), wrong.refined.T())} apart",
    )


def field_figure(what: str, folders: list[Path]) -> Figure:
    """The worst of the runs, in each figure by itself."""
    runs = [run_calib("run", folder / "bag") for folder in folders]
    found = [(run, f) for run, f in zip(runs, folders, strict=True) if run.refined_result]
    each = [_field_errors(run, read_truth(folder)) for run, folder in found]
    if not each:
        return Figure(what, f"no transform in any of {len(runs)}")
    worst = {name: max(errors[name] for errors in each) for name in each[0]}
    good = [
        sum(r.result.get("verdict") == "good" for r in some)
        for some in (runs, [r.refined for r in runs])
    ]
    measured = (
        "{deg:.3f}°, {mm:.1f} mm (σ {sigma_deg:.3f}°, {sigma_mm:.1f} mm); focal {focal:.2%}, "
        "centre {centre:.2f} px; clock {clock:.2f} ms, readout {readout:.2f} ms; {score:.1f}σ"
    ).format(**worst)
    cost = f"{max(r.seconds for r in runs):.0f} s, {max(r.peak_mb for r in runs):.0f} MB"
    return Figure(what, f"{measured}; good in {good[0]} and {good[1]} of {len(runs)}; {cost}")


def monte_carlo(count: int = 100) -> Figure:
    runs = [quick_run(seed, 3 * (seed % count + 0.5) / count) for seed in range(2000, 2000 + count)]
    errors, sigmas = np.array(runs).transpose(1, 0, 2)
    scores = np.abs(errors / sigmas)[np.isfinite(sigmas)]
    ratios = np.sqrt(np.nanmean(sigmas**2, axis=0) / np.nanmean((errors + 0 * sigmas) ** 2, axis=0))
    return Figure(
        f"{count} quick runs of the stops alone on our own simulator, flaws 0-3× the usual",
        f"{np.mean(scores < 3):.1%} of {len(scores)} claimed axes within 3σ, the worst at "
        f"{scores.max():.1f}σ; σ is {ratios.min():.2f}-{ratios.max():.2f}× the RMS error, by axis",
    )


def worst_score(run: Run, T_true: Array, time_offset_s: float | None = None) -> float:
    """Over the claimed axes of both files."""
    scores = [0.0]
    for row in (run.row(), run.refined.row()):
        scores += claimed_errors_in_sigmas(row, T_true)
        if time_offset_s is not None and row["time_offset_s"] is not None:
            scores.append(abs(row["time_offset_s"] - time_offset_s) / row["sigma_time_s"])
    return max(scores)


def _field_errors(run: Run, truth: dict[str, Any]) -> dict[str, float]:
    (T_true,), (camera,) = truth["T_camera_lidar"].values(), truth["cameras"].values()
    row, K_true = run.refined.row(), np.array(camera["K"])
    K, (degrees, metres) = (
        np.array(row["intrinsics"]["K"]),
        error_deg_m(run.refined.T(), np.array(T_true)),
    )
    return {
        "deg": degrees,
        "mm": 1000 * metres,
        "sigma_deg": np.linalg.norm([s or np.inf for s in row["sigma_deg"]]),
        "sigma_mm": 1000 * np.linalg.norm([s or np.inf for s in row["sigma_m"]]),
        "focal": np.abs(np.diag(K) / np.diag(K_true) - 1).max(),
        "centre": np.linalg.norm((K - K_true)[:2, 2]),
        "clock": 1000 * abs((row["time_offset_s"] or np.nan) - truth["time_offset_s"]),
        "readout": 1000 * abs(row["readout_s"] - camera["readout_s"]),
        "score": worst_score(run, T_true, truth["time_offset_s"]),
    }


def ideal_bag() -> Iterator[Figure]:
    T_true = np.array(read_truth(datasets.drive())["T_camera_lidar"]["camera"])
    return _wrong_camera_info(
        "the ideal `vlp16` bag", datasets.drive() / "bag", T_true, (5.0, -5.0)
    )


def kitti() -> Iterator[Figure]:
    folder = datasets.kitti("calib_velo_to_cam.txt")
    return _wrong_camera_info("`kitti_0005`", folder, kitti_reference(), (5.0, 0.0))


def _wrong_camera_info(
    name: str, path: Path, T_true: Array, shift_px: tuple[float, float]
) -> Iterator[Figure]:
    own, wrong = run_calib("run", path), _run_with_wrong_lens(path, 0.01, shift_px)
    K_own, K = (np.array(run.refined.row()["intrinsics"]["K"]) for run in (own, wrong))
    yield Figure(
        name,
        f"refined {error_text(own.refined.T(), T_true)}; {worst_score(own, T_true):.1f}σ; "
        f"{own.seconds:.0f} s, {own.peak_mb:.0f} MB",
    )
    yield Figure(
        f"· with CameraInfo 1% and {np.hypot(*shift_px):.0f} px off",
        f"refined {error_text(wrong.refined.T(), T_true)}; {worst_score(wrong, T_true):.1f}σ; "
        f"its lens is {abs(K[0, 0] / K_own[0, 0] - 1):.2%} and "
        f"{np.linalg.norm((K - K_own)[:2, 2]):.1f} px from the one above",
    )


def _run_with_wrong_lens(path: Path, focal: float, shift_px: tuple[float, float]) -> Run:
    lens = next(f for f in open_recording(path).frames() if isinstance(f, Image)).intrinsics
    K = lens.K @ np.diag([1 + focal, 1 + focal, 1])
    K[:2, 2] += shift_px
    with tempfile.TemporaryDirectory() as scratch:
        file, distortion = Path(scratch) / "lens.yaml", lens.distortion or (0.0,) * 5
        file.write_text(camera_info_text("camera", replace(lens, K=K, distortion=distortion)))
        return run_calib("run", path, "--intrinsics", file)


SIMULATED = (*(partial(tilted, robot) for robot in ROBOTS), ideal_bag)
ONCE = (monte_carlo, kitti, two_lens_files)
