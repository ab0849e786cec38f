"""`calib run`: calibrate the lidar against each camera in a recording."""

import argparse
from pathlib import Path
from typing import get_args

from calib_nodes.cli import common
from calib_nodes.pipeline.job import Job, Target
from calib_nodes.pipeline.run import calibrate
from calib_nodes.recordings.clicks import read_clicks
from calib_nodes.recordings.opening import open_recording
from calib_nodes.results.folder import check_writable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_input(parser)
    common.add_out(parser)
    common.add_sensors(parser)
    parser.add_argument(
        "--target",
        choices=get_args(Target),
        default="auto",
        help="what to calibrate on: trihedron is boxes, board is a plain board, none is the "
        "natural scene alone (default: auto, which is boxes and the natural scene)",
    )
    common.add_squares(parser)
    common.add_board_size(parser)
    common.add_initial(parser)
    parser.add_argument(
        "--clicks",
        type=Path,
        metavar="FILE",
        help="a YAML file of pixels near box corners, or the clicks.yaml of `calib pick`",
    )
    parser.add_argument("--until", choices=["motion"], help="stop after this stage")


def execute(arguments: argparse.Namespace) -> int:
    settings = common.settings_from(arguments)
    job = Job(
        arguments.target,
        arguments.squares,
        arguments.square_size,
        arguments.board_size,
        common.initial_from(arguments),
        read_clicks(arguments.clicks) if arguments.clicks else (),
        motion_only=arguments.until == "motion",
        targets=common.targets_from(arguments),
    )
    recording = open_recording(arguments.input, common.selection_from(arguments))
    check_writable(arguments.out)
    outcome = calibrate(common.with_progress(recording), job, settings)
    return common.finish(outcome, arguments, settings, recording)
