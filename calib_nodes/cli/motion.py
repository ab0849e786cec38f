"""`calib motion`: stage one on two trajectory files."""

import argparse
from dataclasses import replace
from pathlib import Path

from calib_nodes.cli.common import add_out, finish, settings_from
from calib_nodes.pipeline.paths import calibrate_paths
from calib_nodes.recordings.identity import date_of
from calib_nodes.recordings.tum import read_tum


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("lidar", type=Path, metavar="LIDAR.tum", help="in metres")
    parser.add_argument("camera", type=Path, metavar="CAMERA.tum", help="at any scale")
    add_out(parser)


def execute(arguments: argparse.Namespace) -> int:
    settings = settings_from(arguments)
    notes: list[str] = []
    lidar = read_tum(arguments.lidar, notes)
    outcome = calibrate_paths(lidar, read_tum(arguments.camera, notes), settings, notes)
    date = date_of(min((int(track.stamps_ns[0]) for track in lidar), default=0))
    calibration = replace(outcome.calibration, recorded_at=date)
    return finish(replace(outcome, calibration=calibration), arguments, settings)
