"""`calib boresight`: lidars against an INS."""

import argparse
from dataclasses import replace

from calib_nodes.cli import common
from calib_nodes.errors import InputError
from calib_nodes.pipeline.boresight import calibrate_boresight
from calib_nodes.recordings.ins import read_ins
from calib_nodes.recordings.opening import locate, open_recording
from calib_nodes.recordings.recording import Selection
from calib_nodes.results.folder import check_writable
from calib_nodes.results.joints import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_input(parser)
    common.add_out(parser)
    common.add_initial(parser)
    common.add_cloud_unit(parser)
    parser.add_argument(
        "--trajectory",
        metavar="FILE|TOPIC",
        help="the INS's path: a TUM file, a CSV of GNSS fixes, or a nav_msgs/Odometry topic "
        "(default: the recording's own)",
    )
    parser.add_argument(
        "--points",
        action="append",
        default=[],
        metavar="TOPIC",
        help="a lidar's topic; repeat for more lidars (default: all)",
    )


def execute(arguments: argparse.Namespace) -> int:
    settings, initial = common.settings_from(arguments), common.initial_from(arguments)
    selection = Selection(
        tuple(arguments.points), cameras=False, several_lidars=True, sensors=settings.sensors
    )
    recording = open_recording(arguments.input, selection)
    if not recording.is_drive:
        raise InputError(f"{arguments.input} holds still views: `calib boresight` needs a drive")
    ins = read_ins(locate(arguments.input), getattr(recording, "bag", None), arguments.trajectory)
    if ins.frame in recording.lidars:
        # No transform joins a frame to itself.
        shared, ins = ins.frame, replace(ins, frame=f"{ins.frame}_ins")
        print(
            printable(
                f"A lidar shares the frame {shared}, so the INS's frame is named {ins.frame}."
            )
        )
    check_writable(arguments.out)
    outcome = calibrate_boresight(common.with_progress(recording), ins, initial, settings)
    return common.finish(outcome, arguments, settings, recording)
