"""`calib motion`: a trajectory file against another, or against an IMU's table."""

import argparse
import re
from dataclasses import replace
from pathlib import Path

from calib_nodes.cli.common import add_out, finish, settings_from
from calib_nodes.errors import InputError
from calib_nodes.pipeline.paths import calibrate_imu, calibrate_paths
from calib_nodes.recordings.identity import date_of
from calib_nodes.recordings.imu_table import read_imu_table
from calib_nodes.recordings.tum import read_tum


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "lidar", type=Path, metavar="LIDAR.tum", help="the lidar's trajectory, in metres"
    )
    parser.add_argument(
        "camera",
        type=Path,
        nargs="?",
        metavar="CAMERA.tum",
        help="the camera's trajectory, at any scale",
    )
    parser.add_argument(
        "--imu",
        type=Path,
        metavar="TABLE",
        help="calibrate an IMU in place of a camera. TABLE is a CSV of time, angular rates and "
        "accelerations, as in EuRoC. LIDAR.tum may then be any sensor's trajectory",
    )
    add_out(parser)


def execute(arguments: argparse.Namespace) -> int:
    if (arguments.camera is None) == (arguments.imu is None):
        raise InputError("give either two paths, LIDAR.tum CAMERA.tum, or one path and --imu TABLE")
    settings = settings_from(arguments)
    notes: list[str] = []
    lidar = read_tum(arguments.lidar, notes)
    if arguments.imu is None:
        outcome = calibrate_paths(lidar, read_tum(arguments.camera, notes), settings, notes)
    else:
        readings = read_imu_table(arguments.imu, notes)
        outcome = calibrate_imu(lidar, _frame_of(arguments.lidar), readings, settings, notes)
    date = date_of(min((int(track.stamps_ns[0]) for track in lidar), default=0))
    calibration = replace(outcome.calibration, recorded_at=date)
    return finish(replace(outcome, calibration=calibration), arguments, settings)


def _frame_of(path: Path) -> str:
    """A TUM file names no frame, so its own name stands for one."""
    name = re.sub(r"\W+", "_", path.stem, flags=re.ASCII).strip("_")
    return "path" if name in ("", "imu") else name
