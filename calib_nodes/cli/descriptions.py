"""The arguments of the commands that read a robot's description."""

import argparse
from pathlib import Path
from typing import get_args

from calib_nodes.errors import InputError
from calib_nodes.results.calibration_file import Use


def add_urdf(parser: argparse.ArgumentParser, about: str, required: bool = False) -> None:
    parser.add_argument("--urdf", type=Path, required=required, metavar="FILE", help=about)
    add_xacro_arguments(parser)


def add_xacro_arguments(parser: argparse.ArgumentParser) -> None:
    """`main` fills these in: argparse cannot take a list of positionals after an option."""
    parser.set_defaults(xacro_arguments=[])
    parser.epilog = "A xacro's arguments go last, as NAME:=VALUE."


def add_use(parser: argparse.ArgumentParser) -> None:
    about = (
        "the intrinsics that the robot runs with: given uses calibration.yaml, and refined uses "
        "refined.yaml"
    )
    parser.add_argument("--use", choices=get_args(Use), help=about)


def xacro_arguments(arguments: argparse.Namespace) -> dict[str, str]:
    if arguments.xacro_arguments and getattr(arguments, "urdf", True) is None:
        raise InputError(
            f"{arguments.xacro_arguments[0]} is a xacro argument: give the xacro file with --urdf"
        )
    return dict(word.split(":=", 1) for word in arguments.xacro_arguments)
