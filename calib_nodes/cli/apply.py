"""`calib apply`: print the robot's URDF, expanded and corrected by a result."""

import argparse
import sys
from pathlib import Path

from calib_nodes.cli import descriptions
from calib_nodes.results.calibration_file import read_result
from calib_nodes.results.joints import printable
from calib_nodes.results.urdf_update import applied
from calib_nodes.text.urdf import Urdf

SOME_UNPLACED = 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT", help="a result's file or folder")
    descriptions.add_urdf(parser, "the robot's URDF or xacro", required=True)
    descriptions.add_use(parser)


def execute(arguments: argparse.Namespace) -> int:
    calibration = read_result(arguments.result, arguments.use)
    found = applied(calibration, Urdf(arguments.urdf, descriptions.xacro_arguments(arguments)))
    print(found.text.rstrip())
    # A launch file's $(command) fails on any output to standard error, so only warnings go there.
    said = [*(found.changes if sys.stderr.isatty() else ()), *found.warnings]
    for line in dict.fromkeys(said):
        print(printable(line), file=sys.stderr)
    return SOME_UNPLACED if found.unplaced else 0
