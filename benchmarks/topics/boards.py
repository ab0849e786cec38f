"""Checkerboards and plain boards."""

import re
from collections.abc import Iterator

import numpy as np

from benchmarks import datasets
from benchmarks.measuring import Figure, Run, claims_text, error_text, read_truth, run_calib
from calib_nodes.recordings.opening import open_recording
from calib_nodes.recordings.ordering import still_views
from calib_nodes.results.calibration_file import read_calibration
from calib_nodes.targets.boards.account import plane_distances_m
from calib_nodes.targets.boards.checkerboard import CheckerboardStage
from calib_nodes.targets.boards.settings import BoardSettings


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
        truths = read_truth(folder)["T_camera_lidar"].values()
        errors = "; ".join(error_text(run.T(k), T) for k, T in enumerate(truths))
        yield Figure(
            f"`stereo-boards`, seed {seed}, left and right", f"{run.result['verdict']}, {errors}"
        )
    for name, count, options in (
        ("checkerboard_vlp16", 20, ("--squares", "7x5", "--square-size", 0.095)),
        ("board_vlp16", 8, ("--target", "board")),
    ):
        run = run_calib("run", datasets.real(name), *options)
        yield Figure(
            f"`{name}`, against its reference",
            f"{run.result['verdict']}, {error_text(run.T(), _reference(name))}; "
            f"{_views(run, count)}",
        )
    yield from _halves("checkerboard_vlp16")
    run = run_calib(
        "run", datasets.real("checkerboard_garage"), "--squares", "6x5", "--square-size", 0.15
    )
    warned = any("intrinsics limit" in reason for reason in run.result["reasons"])
    yield Figure(
        "`checkerboard_garage`",
        f"{run.result['verdict']}, "
        f"{'warns' if warned else 'does not warn'} of the intrinsics; {_views(run, 12)}",
    )


def _reference(name: str) -> np.ndarray:
    return read_calibration(datasets.real(name) / "reference.yaml").transforms[0].T_target_source


def _views(run: Run, count: int) -> str:
    lost = re.search(r"(\d+) of \d+ views were left out", run.printed)
    return (
        f"{count - int(lost[1]) if lost else count} of {count} views, "
        f"{run.seconds / count:.2f} s each"
    )


def _halves(name: str) -> Iterator[Figure]:
    views = list(still_views(open_recording(datasets.real(name))))
    for what, halves in (
        ("odd and even", (views[::2], views[1::2])),
        ("first and last", (views[:10], views[10:])),
    ):
        stages = [CheckerboardStage("camera", BoardSettings(), (7, 5), 0.095) for _ in halves]
        for stage, half in zip(stages, halves, strict=True):
            for view in half:
                stage.add_view(view)
        found = [stage.findings(None).estimate.T_target_source for stage in stages]

        def rms_mm(transforms: list[np.ndarray], stages: list = stages) -> float:
            pairs = zip(stages[::-1], transforms, strict=True)
            distances = np.concatenate(
                [plane_distances_m(m, T) for stage, T in pairs for m in stage.used]
            )
            return 1000 * float(np.sqrt(np.mean(distances**2)))

        yield Figure(
            f"its {what} halves",
            f"{error_text(*found)} apart; points of the other half lie {rms_mm(found):.1f} mm RMS "
            f"from the plane, and {rms_mm([_reference(name)] * 2):.1f} mm under the reference",
        )
