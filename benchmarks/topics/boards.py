"""Checkerboards and plain boards."""

import re
from collections.abc import Iterator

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
from calib_nodes.methods.boards.checkerboard import CheckerboardStage
from calib_nodes.methods.boards.diagnostics import plane_distances_m
from calib_nodes.methods.boards.settings import BoardSettings
from calib_nodes.recordings.opening import open_recording
from calib_nodes.recordings.ordering import still_views
from calib_nodes.results.calibration_file import read_calibration


def measure() -> Iterator[Figure]:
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
    for name, count, options in (
        ("board_vlp16", 8, ("--target", "board")),
        ("checkerboard_vlp16", 20, ("--squares", "7x5", "--square-size", 0.095)),
    ):
        run = run_calib("run", datasets.real(name), *options)
        yield Figure(
            f"`{name}`, against its reference",
            f"{run.result['verdict']}, {error_text(run.T(), _reference(name))}; "
            f"{_views(run, count)}",
        )
    yield from _left_out("checkerboard_vlp16")
    run = run_calib(
        "run", datasets.real("checkerboard_garage"), "--squares", "6x5", "--square-size", 0.15
    )
    warned = any("intrinsics limit" in reason for reason in run.result["reasons"])
    yield Figure(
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


def _left_out(name: str) -> Iterator[Figure]:
    """Solves on some of the views, and measures on the rest."""
    stage = CheckerboardStage("camera", BoardSettings(), (7, 5), 0.095)
    for view in still_views(open_recording(datasets.real(name))):
        stage.add_view(view)
    stage.result(None)
    views, matches, names = stage.views, stage.used, list(stage.views)

    def solved_without(part: list[str]) -> Array:
        stage.views = {name: view for name, view in views.items() if name not in part}
        return stage.result(None).estimate.T_target_source

    def rms_text(parts: list[list[str]], transforms: list[Array]) -> str:
        distances = [
            plane_distances_m(match, T)
            for part, T in zip(parts, transforms, strict=True)
            for match in matches
            if match.view in part
        ]
        return f"{1000 * np.sqrt(np.mean(np.concatenate(distances) ** 2)):.2f} mm"

    yield Figure(
        "· its points' RMS from the planes, under the reference",
        rms_text([names], [_reference(name)]),
    )
    for what, parts in (
        ("each view left out in turn", [[name] for name in names]),
        ("odd and even halves", [names[::2], names[1::2]]),
        ("first and last halves, which are near and far", [names[:10], names[10:]]),
    ):
        found = [solved_without(part) for part in parts]
        apart = f"{error_text(*found)} apart; " if len(found) == 2 else ""
        yield Figure(f"· {what}", f"{apart}{rms_text(parts, found)} RMS on the views left out")
