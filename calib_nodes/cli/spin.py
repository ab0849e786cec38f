"""`calib spin`: a lidar on a rotating mount."""

import argparse
import math

from calib_nodes.cli import common
from calib_nodes.errors import InputError
from calib_nodes.pipeline.spin import calibrate_spin
from calib_nodes.recordings.bag_recording import BagRecording
from calib_nodes.recordings.opening import open_recording
from calib_nodes.recordings.recording import Selection
from calib_nodes.recordings.rotor import read_rotor, steady_rotor
from calib_nodes.results.folder import check_writable

MAX_SPEED_DEG_S = 3600


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_input(parser)
    common.add_out(parser)
    common.add_initial(parser)
    common.add_cloud_unit(parser)
    parser.add_argument("--points", metavar="TOPIC", help="the lidar's topic, if there are several")
    source = parser.add_mutually_exclusive_group()
    source.add_argument(
        "--angle", metavar="TOPIC", help="the rotor's angle: a JointState topic, or TOPIC:JOINT"
    )
    source.add_argument(
        "--speed",
        type=float,
        metavar="DEG_PER_S",
        help="the rotor's constant speed, in place of --angle",
    )


def execute(arguments: argparse.Namespace) -> int:
    settings, initial = common.settings_from(arguments), common.initial_from(arguments)
    points = (arguments.points,) if arguments.points else ()
    recording = open_recording(
        arguments.input, Selection(points, cameras=False, sensors=settings.sensors)
    )
    if not isinstance(recording, BagRecording):
        raise InputError(f"{arguments.input} is not a bag: `calib spin` needs the scans' times")
    if arguments.speed is not None and not abs(arguments.speed) < MAX_SPEED_DEG_S:
        raise InputError(
            f"--speed {arguments.speed} is out of range: give degrees per second, under "
            f"{MAX_SPEED_DEG_S}"
        )
    check_writable(arguments.out)
    stamps_ns = [scan.stamp_ns for scan in recording.frames()] or [0]
    span_ns = (min(stamps_ns), max(stamps_ns))
    if arguments.speed is None:
        rotor = read_rotor(recording.bag, arguments.angle)
    else:
        rotor = steady_rotor(*span_ns, math.radians(arguments.speed))
    outcome = calibrate_spin(common.with_progress(recording), rotor, span_ns, initial, settings)
    return common.finish(outcome, arguments, settings, recording)
