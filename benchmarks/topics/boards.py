"""Checkerboards and plain boards, and every real target."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import datasets
from benchmarks.measuring import (
    Figure,
    Run,
    claimed_errors_in_sigmas,
    claims_text,
    error_text,
    read_truth,
    run_calib,
)
from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import difference
from calib_nodes.methods.boards.diagnostics import plane_distances_m
from calib_nodes.pipeline.camera_run import CameraRun
from calib_nodes.pipeline.job import Job
from calib_nodes.pipeline.settings import Settings
from calib_nodes.recordings.opening import open_recording
from calib_nodes.recordings.ordering import still_views
from calib_nodes.results.calibration_file import read_calibration
from calib_nodes.sensors.frames import View


def simulated() -> Iterator[Figure]:
    for seed in (1, 2, 3):
        folder = datasets.other("checkerboard", seed)
        run = run_calib("run", folder, "--squares", "8x6", "--square-size", 0.08)
        yield Figure(
            f"`checkerboard`, seed {seed}",
            f"{claims_text(run, read_truth(folder)['T_camera_lidar']['camera'])}; "
            f"{_views(run, 12)}",
        )
    for seed in (1, 2, 3):
        folder = datasets.drive("stereo-boards", seed, "stops")
        run = run_calib("run", folder / "bag", "--target", "board")
        truths = list(read_truth(folder)["T_camera_lidar"].values())
        errors = "; ".join(error_text(run.T(k), T) for k, T in enumerate(truths))
        worst = max(max(claimed_errors_in_sigmas(run.row(k), T)) for k, T in enumerate(truths))
        yield Figure(
            f"`stereo-boards`, seed {seed}, left and right",
            f"{run.result['verdict']}, {errors}; worst claimed axis {worst:.1f}σ",
        )


def one_real_view() -> Iterator[Figure]:
    yield against_reference("holes_mid360", 1, "--target-file", _target_file("holes_mid360"))
    run = run_calib(
        "run", datasets.real("tags_fisheye"), "--target-file", _target_file("tags_fisheye")
    )
    undetermined = " ".join(run.row()["undetermined"])
    yield Figure("`tags_fisheye`", f"{run.result['verdict']}; undetermined: {undetermined}")


def _target_file(name: str) -> Path:
    return datasets.real(name) / "target.yaml"


def against_reference(name: str, count: int, *options: object) -> Figure:
    run = run_calib("run", datasets.real(name), *options)
    return Figure(
        f"`{name}`, against its reference",
        f"{run.result['verdict']}, {error_text(run.T(), _reference(name))}; {_views(run, count)}",
    )


def weak_lens() -> Figure:
    run = run_calib(
        "run", datasets.real("checkerboard_garage"), "--squares", "6x5", "--square-size", 0.15
    )
    warned = any("intrinsics" in reason for reason in run.result["reasons"])
    return Figure(
        "`checkerboard_garage`",
        f"{run.result['verdict']}, "
        f"{'warns' if warned else 'does not warn'} of the intrinsics; {_views(run, 12)}",
    )


def _reference(name: str) -> Array:
    return read_calibration(datasets.real(name) / "reference.yaml").transforms[0].T_target_source


def _views(run: Run, count: int) -> str:
    lost = re.search(r"(\d+) of \d+ views were left out", run.printed)
    return (
        f"{count - int(lost[1]) if lost else count} of {count} views, "
        f"{run.seconds / count:.2f} s each"
    )


def left_out(name: str) -> Iterator[Figure]:
    """Solves on halves of the views, and compares their refined results."""
    views = list(still_views(open_recording(datasets.real(name))))
    for what, halves in (
        ("odd and even halves", (views[::2], views[1::2])),
        ("first and last halves, which are near and far", (views[:10], views[10:])),
    ):
        runs = [solved_on_checkerboard(half) for half in halves]
        solutions = [run.solution() for run in runs]
        one, other = (solution.refined.transform for solution in solutions)
        own, reference = (
            _off_planes(runs, transforms)
            for transforms in (
                [solution.transform.T_target_source for solution in solutions[::-1]],
                [_reference(name)] * 2,
            )
        )
        gaps = difference(one.T_target_source, other.T_target_source) * np.repeat(
            [180 / np.pi, 1], 3
        )
        sigmas = np.hypot(one.sigma_deg + one.sigma_m, other.sigma_deg + other.sigma_m)
        rings = zip(one.ring_offsets_m, other.ring_offsets_m, strict=False)
        rings_mm = 1000 * np.abs([a - b for a, b in rings])
        yield Figure(
            f"· {what}",
            f"{error_text(one.T_target_source, other.T_target_source)} apart, at most "
            f"{np.abs(gaps / sigmas).max():.1f}σ; the rings' offsets differ by "
            f"{np.sqrt(np.mean(rings_mm**2)):.1f} mm RMS, at most {rings_mm.max():.1f} mm; "
            f"views left out lie {own} off their planes, and {reference} under the reference",
        )


def _off_planes(runs: list[CameraRun], transforms: list[Array]) -> str:
    """The raw returns' mean and standard deviation, with the lidar's errors left in."""
    pairs = zip(runs, transforms, strict=True)
    distances_m = [plane_distances_m(match, T) for run, T in pairs for match in run.target.used]
    distances_mm = 1000 * np.concatenate(distances_m)
    return f"{distances_mm.mean():.1f} ± {distances_mm.std():.1f} mm"


def solved_on_checkerboard(views: list[View]) -> CameraRun:
    """Of `checkerboard_vlp16`'s board."""
    run = CameraRun("camera", "lidar", Job(squares=(7, 5), square_size_m=0.095), Settings(), None)
    for view in views:
        run.add_view(view)
    run.measure_target(with_clicks=False)
    return run


SIMULATED = (simulated,)
ONCE = (
    one_real_view,
    partial(against_reference, "checkerboard_dense", 10, "--squares", "7x5", "--square-size", 0.03),
    partial(against_reference, "board_vlp16", 8, "--target", "board"),
    partial(
        against_reference, "checkerboard_vlp16", 20, "--squares", "7x5", "--square-size", 0.095
    ),
    partial(left_out, "checkerboard_vlp16"),
    weak_lens,
)
