"""`calib rig`: every lidar and camera of a robot, in its base's frame."""

import argparse
from pathlib import Path

from calib_nodes.cli import common
from calib_nodes.pipeline.rig import calibrate_rig
from calib_nodes.pipeline.rig_job import RigJob, parse_height
from calib_nodes.recordings.opening import open_rig
from calib_nodes.recordings.wheels import wheels_in
from calib_nodes.results.folder import check_writable
from calib_nodes.results.urdf_update import fixed_joints, with_urdf
from calib_nodes.text.urdf import Urdf


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_input(parser)
    common.add_out(parser)
    common.add_sensors(parser, several_lidars=True)
    common.add_initial(parser)
    common.add_odom(parser)
    parser.add_argument(
        "--base-height",
        type=parse_height,
        metavar="M",
        help="of the base's frame over the floor (default: by base_footprint on TF, else 0)",
    )
    parser.add_argument(
        "--urdf", type=Path, metavar="FILE", help="a corrected copy is written to DIR/robot.urdf"
    )


def execute(arguments: argparse.Namespace) -> int:
    settings, urdf = common.settings_from(arguments), arguments.urdf and Urdf(arguments.urdf)
    described = fixed_joints(urdf) if urdf else ()
    job = RigJob(common.initial_from(arguments), arguments.base_height, described)
    recording = open_rig(arguments.input, common.selection_from(arguments))
    wheels = wheels_in(recording, arguments.odom)
    check_writable(arguments.out)
    outcome = calibrate_rig(common.with_progress(recording), wheels, job, settings)
    return common.finish(with_urdf(outcome, urdf), arguments, settings, recording)
