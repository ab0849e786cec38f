"""`calib check`: does a saved calibration still hold?"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from calib_nodes.cli import common
from calib_nodes.pipeline.check import CameraCheck, check
from calib_nodes.pipeline.job import Job
from calib_nodes.recordings.opening import open_recording
from calib_nodes.results.calibration_file import FORMAT, read_calibration, yaml_text
from calib_nodes.results.folder import CHECK, REPORT, check_writable, put_result
from calib_nodes.results.joints import printable
from calib_nodes.results.objections import FROM_TF
from calib_nodes.results.report import check_html
from calib_nodes.results.saving import pictures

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


def execute(arguments: argparse.Namespace) -> int:
    settings = common.settings_from(arguments)
    saved = read_calibration(arguments.calibration) if arguments.calibration else None
    recording = open_recording(arguments.input, common.selection_from(arguments))
    check_writable(arguments.out)
    job = Job(squares=arguments.squares, square_size_m=arguments.square_size)
    checked = check(common.with_progress(recording), saved, job, settings)
    lines = [
        f"{camera.saved.target}: {sentence}"
        for camera in checked.cameras
        for sentence in (camera.judgement.sentence, *camera.reasons)
    ]
    lines += [FROM_TF] * (saved is None)
    print(f"Check: {checked.answer}", *(f"  {printable(line)}" for line in lines), sep="\n")
    document = {
        "format": FORMAT,
        "answer": checked.answer,
        "cameras": [_row(c) for c in checked.cameras],
    }
    report = check_html(checked.answer, lines, checked.outcome)
    files = [(CHECK, yaml_text(document).encode()), (REPORT, report.encode())]
    put_result(arguments.out, [*files, *pictures(checked.outcome)])
    print(f"Saved {arguments.out / CHECK}, with {REPORT} beside it.")
    return EXIT_CODES[checked.answer]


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
