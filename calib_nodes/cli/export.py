"""`calib export`: print a calibration in another tool's format."""

import argparse
from pathlib import Path

from calib_nodes.cli import descriptions
from calib_nodes.pipeline.job import parse_length
from calib_nodes.results.calibration_file import read_result
from calib_nodes.results.exports import ALL_FORMATS, export


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="a result's file or folder")
    parser.add_argument("--to", choices=ALL_FORMATS, required=True, help="the format to print")
    parser.add_argument("--parent", metavar="FRAME", help="the frame that points are mapped into")
    parser.add_argument("--child", metavar="FRAME", help="the frame that points are mapped from")
    descriptions.add_use(parser)
    descriptions.add_urdf(parser, "a URDF or xacro, for the frames that were not measured")
    parser.add_argument(
        "--imu",
        metavar="FRAME",
        help="the IMU's frame_id (default: the IMU that was measured, or the frame with imu in its "
        "name)",
    )
    parser.add_argument(
        "--ros2",
        action="store_true",
        help="write for the ROS 2 branch of FAST-LIO, FAST-LIVO2 or LIO-SAM",
    )
    parser.add_argument(
        "--wheel-separation",
        type=parse_length,
        metavar="M",
        help="the controller's wheel_separation during the recording, in metres",
    )


def execute(arguments: argparse.Namespace) -> int:
    text = export(
        read_result(arguments.file, arguments.use),
        arguments.to,
        arguments.parent,
        arguments.child,
        urdf=arguments.urdf,
        xacro_arguments=descriptions.xacro_arguments(arguments),
        imu=arguments.imu,
        ros2=arguments.ros2,
        wheel_separation_m=arguments.wheel_separation,
    )
    print(text, end="")
    return 0
