"""`calib lens`: each camera's lens from a printed board, with no lidar."""

import argparse
from pathlib import Path

from calib_nodes.cli import common
from calib_nodes.errors import InputError
from calib_nodes.geometry.lenses import LENSES
from calib_nodes.pipeline.job import Job
from calib_nodes.pipeline.lens_run import calibrate_lenses
from calib_nodes.recordings.photos import open_photos
from calib_nodes.recordings.recording import Selection
from calib_nodes.results.folder import check_writable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input", type=Path, metavar="INPUT", help="a folder of images, a video or a bag"
    )
    common.add_out(parser)
    common.add_squares(parser)
    parser.add_argument(
        "--image",
        action="append",
        default=[],
        metavar="TOPIC|FOLDER|PATTERN",
        help="a camera; repeat for more, with the left one first (default: all)",
    )
    parser.add_argument(
        "--lens-model",
        type=common.lens_model_name,
        metavar="NAME",
        help=f"the model to fit: {', '.join(LENSES)} (default: chosen by cross-validation)",
    )


def execute(arguments: argparse.Namespace) -> int:
    settings, notes = common.settings_from(arguments), list[str]()
    job = Job(
        squares=arguments.squares,
        square_size_m=arguments.square_size,
        targets=common.targets_from(arguments),
    )
    if not job.printed:
        raise InputError("describe the board with --target-file, or --squares and --square-size")
    photos = open_photos(arguments.input, Selection(images=tuple(arguments.image)), notes)
    check_writable(arguments.out)
    return common.finish(
        calibrate_lenses(photos, job.printed, settings, notes), arguments, settings
    )
