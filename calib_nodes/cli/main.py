"""Picks the subcommand, and turns bad input into one line and exit code 2."""

import argparse
import importlib
import io
import os
import re
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from typing import NoReturn

from calib_nodes import __version__
from calib_nodes.allocator import keep_freed_memory
from calib_nodes.cli.output import GuardedOutput
from calib_nodes.errors import InputError

# Each is a module here with `add_arguments(parser)` and `execute(arguments) -> int`.
COMMANDS = {
    "demo": "calibrate a simulated robot, and print the error against the truth",
    "inspect": "show what a recording holds, and the command to run next",
    "run": "calibrate the lidar against each camera in a recording",
    "rig": "calibrate all of a robot's lidars and cameras, in its base frame",
    "target": "write the board of a target file as a printable PDF, at true scale",
    "lens": "calibrate the intrinsics of one or more cameras from a printed board, with no lidar",
    "pick": "pick matching image and cloud points in a browser, when nothing automatic works",
    "motion": "calibrate from two trajectory files, or from one and an IMU's readings",
    "check": "tell whether a saved calibration still holds",
    "diff": "compare two results or URDFs, or a fleet's results, against tolerances",
    "apply": "print a robot's URDF or xacro, expanded and corrected by a result",
    "export": "write a calibration in another tool's format",
    "view": "show the coloured cloud in 3D",
    "spin": "calibrate a lidar on a rotating mount",
    "boresight": "calibrate lidars against an INS",
}
XACRO_ARGUMENT = re.compile(r"\w[\w.-]*:=")
UNUSABLE_INPUT = 2
INTERRUPTED = 130
BROKEN_PIPE = 141
OUTPUT_LOST = (
    "calib: cannot write to standard output ({}), so what was printed is incomplete: "
    "make room, or send it elsewhere. Any result in --out was saved"
)


class OneLineParser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}: see `{self.prog} --help`")


def main(argv: Sequence[str] | None = None) -> int:
    # Our matrices are small: more threads only spin, on the core that the odometry needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # OpenCV's idle threads spin too, so keep them off the odometry's core.
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    os.environ.setdefault("OPENCV_FOR_THREADS_NUM", str(max(cores - 1, 1)))
    keep_freed_memory()
    output = GuardedOutput(sys.stdout or io.StringIO())
    try:
        with redirect_stdout(output):
            code = _dispatch(list(sys.argv[1:] if argv is None else argv))
    except InputError as error:
        print("calib:", " ".join(str(error).splitlines()), file=sys.stderr)
        return UNUSABLE_INPUT
    except KeyboardInterrupt:
        print("calib: interrupted", file=sys.stderr)
        return INTERRUPTED
    finally:
        output.flush()
    if isinstance(output.error, BrokenPipeError):
        # As under `| head`.
        return BROKEN_PIPE
    if output.error is not None:
        print(OUTPUT_LOST.format(output.error.strerror), file=sys.stderr)
        return UNUSABLE_INPUT
    return code


def _dispatch(words: list[str]) -> int:
    parser = OneLineParser(prog="calib", description="Calibrate a lidar against a camera.")
    parser.add_argument("--version", action="version", version=__version__)
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        subparser = subparsers.add_parser(name, help=summary, description=summary)
        # Only the chosen command is imported, so that `calib --help` answers at once.
        if words[:1] == [name]:
            command = importlib.import_module(f"calib_nodes.cli.{name}")
            command.add_arguments(subparser)
            subparser.set_defaults(execute=command.execute)
    arguments, rest = parser.parse_known_args(words)
    if "xacro_arguments" in arguments:
        arguments.xacro_arguments = [word for word in rest if XACRO_ARGUMENT.match(word)]
        rest = [word for word in rest if not XACRO_ARGUMENT.match(word)]
    if rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    return int(arguments.execute(arguments))
