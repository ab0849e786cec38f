"""`calib check`: does a saved calibration still hold?"""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from calib_nodes.cli import common
from calib_nodes.diagnostic import Diagnostic, has
from calib_nodes.pipeline.api import check_calibration, open_recording, open_rig
from calib_nodes.pipeline.check import CameraCheck, Check
from calib_nodes.pipeline.job import Job
from calib_nodes.pipeline.settings import Settings
from calib_nodes.recordings.left_out import IMU_LEFT_OUT, SCANNER_LEFT_OUT
from calib_nodes.recordings.recording import Recording, Selection, left_out
from calib_nodes.results.calibration_file import FORMAT, identity_data, read_calibration, yaml_text
from calib_nodes.results.folder import CHECK, REPORT, check_writable, put_result
from calib_nodes.results.joints import printable
from calib_nodes.results.report import check_html
from calib_nodes.results.rig_rows import as_rig, is_rig
from calib_nodes.results.saving import pictures
from calib_nodes.solver.calibration import Calibration


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_input(parser)
    parser.add_argument(
        "--calibration",
        type=Path,
        metavar="FILE",
        help="the calibration.yaml to check (default: the recording's own static TF)",
    )
    common.add_out(parser)
    common.add_sensors(parser, several_lidars=True)
    common.add_imu_and_scan(parser)
    common.add_squares(parser)
    common.add_odom(parser)
    common.add_base_height(parser)


def execute(arguments: argparse.Namespace) -> int:
    settings = common.settings_from(arguments)
    saved = read_calibration(arguments.calibration) if arguments.calibration else None
    checked = _checked(arguments, saved, settings)
    named = [(camera.saved.target, camera) for camera in checked.cameras]
    named += [
        (f"{each.saved.source} in {each.saved.target}", each)
        for each in (*checked.lidars, *checked.imus)
    ]
    lines = [
        f"{name}: {sentence}"
        for name, each in named
        for sentence in (each.judgement.sentence, *each.reasons)
    ]
    lines += checked.notes
    document: dict[str, Any] = {
        "format": FORMAT,
        **identity_data(checked.outcome.calibration),
        "answer": checked.answer,
        "cameras": [_row(c) for c in checked.cameras],
    }
    for key, checks in (("lidars", checked.lidars), ("imus", checked.imus)):
        if checks:
            document[key] = [_row(each) for each in checks]
    if checked.notes:
        document["notes"] = checked.notes
    report = check_html(checked.answer, lines, checked.outcome)
    files = [(CHECK, yaml_text(document).encode()), (REPORT, report.encode())]
    try:
        put_result(arguments.out, [*files, *pictures(checked.outcome)])
    finally:
        print(f"Check: {checked.answer}", *(f"  {printable(line)}" for line in lines), sep="\n")
    print(f"Saved {arguments.out / CHECK}, with {REPORT} beside it.")
    return common.ANSWER_CODES[checked.answer]


def _checked(arguments: argparse.Namespace, saved: Calibration | None, settings: Settings) -> Check:
    job = Job(
        squares=arguments.squares,
        square_size_m=arguments.square_size,
        targets=common.targets_from(arguments),
    )
    is_whole = job.uses_drive if saved is None else is_rig(as_rig(saved))
    opened = open_rig if is_whole else open_recording
    selection = common.selection_from(arguments)
    recording = opened(arguments.input, selection)
    if saved and (wider := _with_saved_sensors(selection, recording, saved)) != selection:
        recording = opened(arguments.input, wider)
    check_writable(arguments.out)
    return check_calibration(
        common.with_progress(recording),
        saved,
        job,
        settings,
        odom=arguments.odom,
        base_height_m=arguments.base_height,
        name=arguments.name or "",
    )


def _with_saved_sensors(
    selection: Selection, recording: Recording, saved: Calibration
) -> Selection:
    """An IMU or a 2D lidar that has a row is checked without its flag."""
    rows, notes = as_rig(saved).transforms, left_out(recording)

    def is_wanted(kind: str, left: Diagnostic) -> bool:
        frames = {note.sensor for note in notes if has([note], left)}
        own = (row for row in rows if row.measured_against)
        return bool(frames) and any(row.kind == kind or row.source in frames for row in own)

    if selection.imus is None and is_wanted("imu", IMU_LEFT_OUT):
        selection = replace(selection, imus=())
    if selection.scanners is None and is_wanted("scanner", SCANNER_LEFT_OUT):
        selection = replace(selection, scanners=())
    return selection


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
