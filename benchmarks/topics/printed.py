"""Simulated ChArUco boards, AprilGrids, tags and holes."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks import datasets
from benchmarks.measuring import (
    Figure,
    claimed_errors_in_sigmas,
    error_text,
    read_truth,
    run_calib,
)
from benchmarks.simulated.boards import printed_board
from calib_nodes.geometry.poses import error_deg_m
from calib_nodes.methods.boards.kinds.charuco import charuco
from calib_nodes.pipeline.job import Job
from calib_nodes.pipeline.run import calibrate
from calib_nodes.simulation.recording import simulate
from calib_nodes.simulation.rig import make_rig
from calib_nodes.simulation.room import furnished_room

PRINTED, FRESH_SEEDS = ("charuco", "aprilgrid", "tags"), (11, 12, 13)


def printed(target: str, lidar: str) -> Figure:
    """By refined.yaml. The seeds were not used in tuning."""
    errors, scores, runs = [], [0.0], []
    for seed in FRESH_SEEDS:
        folder = datasets.boards(target, lidar, seed)
        T_true = np.array(read_truth(folder)["T_camera_lidar"]["camera"])
        runs.append(
            run := run_calib("run", folder / "bag", "--target-file", folder / "target.yaml")
        )
        if not run.refined.result.get("transforms"):
            return Figure(f"`{target}`, `{lidar}`", f"seed {seed} failed")
        errors.append(error_deg_m(run.refined.T(), T_true))
        scores += claimed_errors_in_sigmas(run.refined.row(), T_true)
    degrees, metres = np.max(errors, axis=0)
    return Figure(
        f"`{target}`, `{lidar}`, the worst of three seeds",
        f"{', '.join(run.refined.result['verdict'] for run in runs)}; "
        f"{degrees:.3f}°, {1000 * metres:.1f} mm; worst claimed axis {max(scores):.1f}σ; "
        f"{sum('left out' in run.printed for run in runs)} runs left views out; "
        f"{max(run.seconds for run in runs):.0f} s, {max(run.peak_mb for run in runs):.0f} MB",
    )


def beside_a_drive() -> Iterator[Figure]:
    """A stereo pair drives, and stops before two ChArUco boards that hang in the room."""
    target = charuco((7, 5), 0.12, 0.09, "DICT_5X5_100")
    hung = tuple(
        printed_board(target, np.array([3.3, side * 0.6, 0.7]), np.array([0.5, 0.3, 0.4]) * side)
        for side in (-1, 1)
    )
    rig = make_rig(3, baseline_m=0.12)
    drive = simulate(3, "full", rig, replace(furnished_room(3, cartons=0), targets=hung))
    found = calibrate(drive, Job(targets=(target,))).calibration
    for row in found.transforms:
        yield Figure(
            f"two ChArUco boards and a drive, `{row.target}`",
            f"{found.verdict}, {error_text(row.T_target_source, rig.T_camera_lidar(row.target))}; "
            f"from {', '.join(row.stages)}",
        )


SIMULATED = ()
ONCE = (
    *(partial(printed, t, lidar) for t in PRINTED for lidar in ("vlp16", "mid360")),
    partial(printed, "holes", "mid360"),
    beside_a_drive,
)
