"""`calib rig`: every lidar, camera and IMU of a robot, in its base's frame."""

import argparse

from calib_nodes.cli import common, descriptions
from calib_nodes.pipeline.api import calibrate_rig, open_rig
from calib_nodes.results.folder import check_writable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_input(parser)
    common.add_out(parser)
    common.add_sensors(parser, several_lidars=True)
    common.add_imu_and_scan(parser)
    common.add_target_file(parser)
    common.add_initial(parser)
    common.add_odom(parser)
    common.add_base_height(parser)
    descriptions.add_urdf(parser, "a URDF or xacro: a corrected copy goes to DIR/robot.urdf")
    descriptions.add_use(parser)


def execute(arguments: argparse.Namespace) -> int:
    settings, initial = common.settings_from(arguments), common.initial_from(arguments)
    recording = open_rig(arguments.input, common.selection_from(arguments))
    check_writable(arguments.out)
    outcome = calibrate_rig(
        common.with_progress(recording),
        settings,
        initial=initial,
        odom=arguments.odom,
        base_height_m=arguments.base_height,
        urdf=arguments.urdf,
        xacro_arguments=descriptions.xacro_arguments(arguments),
        use=arguments.use,
        target_file=arguments.target_file,
        name=arguments.name or "",
    )
    exit_code, refined = common.finish(outcome, arguments, settings), outcome.calibration.refined
    if arguments.use == "refined" and refined is not None:
        return common.EXIT_CODES[refined.verdict]
    return exit_code
