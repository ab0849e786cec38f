"""`calib rig`: every lidar and camera of a robot, in its base's frame."""

import argparse

from calib_nodes.cli import common, descriptions
from calib_nodes.pipeline.rig import calibrate_rig
from calib_nodes.pipeline.rig_job import RigJob
from calib_nodes.recordings.opening import open_rig
from calib_nodes.recordings.wheels import wheels_in
from calib_nodes.results.folder import check_writable
from calib_nodes.results.urdf_update import fixed_joints, with_urdf


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_input(parser)
    common.add_out(parser)
    common.add_sensors(parser, several_lidars=True)
    common.add_initial(parser)
    common.add_odom(parser)
    common.add_base_height(parser)
    descriptions.add_urdf(parser, "a URDF or xacro: a corrected copy goes to DIR/robot.urdf")
    descriptions.add_use(parser)


def execute(arguments: argparse.Namespace) -> int:
    # A bag is often calibrated away from the robot, where a xacro's packages are not installed.
    settings, urdf = common.settings_from(arguments), descriptions.urdf_from(arguments, True)
    described = fixed_joints(urdf) if urdf else ()
    job = RigJob(common.initial_from(arguments), arguments.base_height, described)
    recording = open_rig(arguments.input, common.selection_from(arguments))
    wheels = wheels_in(recording, arguments.odom)
    check_writable(arguments.out)
    outcome = calibrate_rig(common.with_progress(recording), wheels, job, settings)
    use, refined = arguments.use, outcome.calibration.refined
    exit_code = common.finish(with_urdf(outcome, urdf, use), arguments, settings, recording)
    return common.EXIT_CODES[refined.verdict] if use == "refined" and refined else exit_code
