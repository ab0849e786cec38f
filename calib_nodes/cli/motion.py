"""`calib motion`: stage one on two trajectory files."""

import argparse
from pathlib import Path

from calib_nodes.cli.common import add_out, finish, settings_from
from calib_nodes.pipeline.paths import calibrate_paths
from calib_nodes.recordings.tum import read_tum


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("lidar", type=Path, metavar="LIDAR.tum", help="in metres")
    parser.add_argument("camera", type=Path, metavar="CAMERA.tum", help="at any scale")
    add_out(parser)


def execute(arguments: argparse.Namespace) -> int:
    settings = settings_from(arguments)
    outcome = calibrate_paths(read_tum(arguments.lidar), read_tum(arguments.camera), settings)
    return finish(outcome, arguments, settings)
