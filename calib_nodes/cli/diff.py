"""`calib diff`: compare two results or drawings, or all of a fleet's results."""

import argparse
from pathlib import Path

from calib_nodes.cli import common, descriptions
from calib_nodes.pipeline.diff import diff


def add_arguments(parser: argparse.ArgumentParser) -> None:
    about = "a result, a URDF or a xacro; or a folder of many results"
    parser.add_argument("a", type=Path, metavar="A", help=about)
    parser.add_argument(
        "b", type=Path, nargs="?", metavar="B", help="the result, URDF or xacro to compare A with"
    )
    parser.add_argument(
        "--tolerance",
        type=Path,
        metavar="FILE",
        help="a YAML file of limits for each frame and axis",
    )
    descriptions.add_use(parser)
    descriptions.add_xacro_arguments(parser)
    common.add_config(parser)


def execute(arguments: argparse.Namespace) -> int:
    found = diff(
        arguments.a,
        arguments.b,
        arguments.tolerance,
        common.settings_from(arguments),
        use=arguments.use,
        xacro_arguments=descriptions.xacro_arguments(arguments),
    )
    print(found)
    return common.ANSWER_CODES[found.answer]
