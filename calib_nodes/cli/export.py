"""`calib export`: print a calibration in another tool's format."""

import argparse
from pathlib import Path

from calib_nodes.results.calibration_file import read_calibration
from calib_nodes.results.export_formats import FORMATS
from calib_nodes.results.exports import export


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="a calibration.yaml")
    parser.add_argument("--to", choices=list(FORMATS), required=True)
    parser.add_argument("--parent", metavar="FRAME", help="the frame that points are mapped into")
    parser.add_argument("--child", metavar="FRAME", help="the frame that they are mapped from")


def execute(arguments: argparse.Namespace) -> int:
    calibration = read_calibration(arguments.file)
    print(export(calibration, arguments.to, arguments.parent, arguments.child), end="")
    return 0
