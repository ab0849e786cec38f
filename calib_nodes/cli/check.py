"""`calib check`: does a saved calibration still hold?"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from calib_nodes.cli import common
from calib_nodes.pipeline.check import CameraCheck, Check, check
from calib_nodes.pipeline.job import Job
from calib_nodes.pipeline.rig_check import check_rig
from calib_nodes.pipeline.settings import Settings
from calib_nodes.recordings.opening import open_recording, open_rig
from calib_nodes.recordings.wheels import wheels_in
from calib_nodes.results.calibration_file import FORMAT, read_calibration, yaml_text
from calib_nodes.results.folder import CHECK, REPORT, check_writable, put_result
from calib_nodes.results.joints import printable
from calib_nodes.results.objections import FROM_TF
from calib_nodes.results.report import check_html
from calib_nodes.results.rig_rows import as_rig, is_rig
from calib_nodes.results.saving import pictures
from calib_nodes.solver.calibration import Calibration

EXIT_CODES = {"holds": 0, "cannot tell": 3, "off": 4}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_input(parser)
    parser.add_argument(
        "--calibration",
        type=Path,
        metavar="FILE",
        help="a calibration.yaml (default: the recording's own static TF)",
    )
    common.add_out(parser)
    common.add_sensors(parser)
    common.add_squares(parser)
    common.add_odom(parser)


def execute(arguments: argparse.Namespace) -> int:
    settings = common.settings_from(arguments)
    saved = read_calibration(arguments.calibration) if arguments.calibration else None
    checked = _checked(arguments, saved and as_rig(saved), settings)
    named = [(camera.saved.target, camera) for camera in checked.cameras]
    named += [(f"{each.saved.source} in {each.saved.target}", each) for each in checked.lidars]
    lines = [
        f"{name}: {sentence}"
        for name, each in named
        for sentence in (each.judgement.sentence, *each.reasons)
    ]
    lines += checked.notes
    lines += [FROM_TF.text] * (saved is None)
    print(f"Check: {checked.answer}", *(f"  {printable(line)}" for line in lines), sep="\n")
    document = {
        "format": FORMAT,
        "answer": checked.answer,
        "cameras": [_row(c) for c in checked.cameras],
    }
    if checked.lidars:
        document["lidars"] = [_row(lidar) for lidar in checked.lidars]
    report = check_html(checked.answer, lines, checked.outcome)
    files = [(CHECK, yaml_text(document).encode()), (REPORT, report.encode())]
    put_result(arguments.out, [*files, *pictures(checked.outcome)])
    print(f"Saved {arguments.out / CHECK}, with {REPORT} beside it.")
    return EXIT_CODES[checked.answer]


def _checked(arguments: argparse.Namespace, saved: Calibration | None, settings: Settings) -> Check:
    if saved is not None and is_rig(saved):
        recording = open_rig(arguments.input, common.selection_from(arguments))
        wheels = wheels_in(recording, arguments.odom)
        check_writable(arguments.out)
        return check_rig(common.with_progress(recording), wheels, saved, settings)
    recording = open_recording(arguments.input, common.selection_from(arguments))
    check_writable(arguments.out)
    job = Job(squares=arguments.squares, square_size_m=arguments.square_size)
    return check(common.with_progress(recording), saved, job, settings)


def _row(camera: CameraCheck) -> dict[str, Any]:
    judgement = camera.judgement
    row: dict[str, Any] = {
        "target": camera.saved.target,
        "source": camera.saved.source,
        "answer": judgement.answer,
        "reasons": [judgement.sentence, *camera.reasons],
        "off_axes": judgement.off_axes,
    }
    for name, values in (("error", judgement.errors), ("sigma", judgement.sigmas)):
        if values is not None:
            row[f"{name}_deg"], row[f"{name}_m"] = (
                np.degrees(values[:3]).round(4),
                values[3:].round(5),
            )
    if camera.board_mm is not None:
        row["board_mm"] = dict(
            zip(("mean", "std", "rms"), np.round(camera.board_mm, 2), strict=True)
        )
    return row
