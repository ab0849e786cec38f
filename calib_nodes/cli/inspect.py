"""`calib inspect`: what a recording holds, what would stop a run, and the command to run next."""

import argparse
import re
import shlex
from collections.abc import Iterable
from dataclasses import replace
from itertools import islice
from pathlib import Path

from calib_nodes.cli.common import add_config, add_input, add_sensors, selection_from
from calib_nodes.diagnostic import has
from calib_nodes.errors import InputError
from calib_nodes.recordings.bag import Bag, is_bag
from calib_nodes.recordings.ins import ODOMETRY
from calib_nodes.recordings.inspection import describe_sensors, describe_topics
from calib_nodes.recordings.left_out import IMU_LEFT_OUT, SCANNER_LEFT_OUT
from calib_nodes.recordings.opening import locate, open_recording, recordings_in
from calib_nodes.recordings.recording import Recording, Selection, left_out, scanners_of
from calib_nodes.recordings.rotor import JOINT_STATE
from calib_nodes.recordings.topic_choice import VIDEO_KIND
from calib_nodes.results.joints import printable
from calib_nodes.sensors.frames import Scan

COMMAND_HELPS = "--intrinsics|several lidars|no camera images"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input(parser)
    add_sensors(parser)
    add_config(parser)


def execute(arguments: argparse.Namespace) -> int:
    path, selection = arguments.input, selection_from(arguments)
    located = path if len(recordings_in(path)) > 1 else locate(path)
    bag = Bag(located) if is_bag(located) else None
    recording, obstacle = _opened(path, selection)
    if bag is None and recording is None:
        raise InputError(obstacle)
    try:
        _section("Topics", describe_topics(bag) if bag else ())
        _section(
            "Sensors", describe_sensors(_whole(path, selection, recording)) if recording else ()
        )
    except InputError as error:
        obstacle = obstacle or str(error)
    _section("Pairing", getattr(recording, "pairing", ()))
    _section("Notes", recording.notes if recording else bag.notes if bag else ())
    _section("This would stop `calib run`", [obstacle] if obstacle else ())
    # Suggest a command only if it could run. Other obstacles say themselves what to do.
    if recording is not None and (recording.cameras or re.search(COMMAND_HELPS, obstacle)):
        _section("Next", _commands(arguments, selection, recording, bag))
    return 0


def _opened(path: Path, selection: Selection) -> tuple[Recording | None, str]:
    """As much of the recording as opens, and what kept the rest from it."""
    obstacle = ""
    lidars = replace(selection, several_lidars=True)
    for attempt in (selection, lidars, replace(lidars, cameras=False)):
        try:
            return open_recording(path, attempt), obstacle
        except InputError as error:
            obstacle = obstacle or str(error)
    return None, obstacle


def _flags(recording: Recording) -> list[str]:
    """Those that would add the sensors that were left out."""
    flags = {"--imu": IMU_LEFT_OUT, "--scan": SCANNER_LEFT_OUT}
    return [flag for flag, note in flags.items() if has(left_out(recording), note)]


def _whole(path: Path, selection: Selection, recording: Recording) -> Recording:
    """With the IMUs and 2D lidars too, which a run takes only on request."""
    if not (flags := _flags(recording)):
        return recording
    imus, scanners = (() if flag in flags else None for flag in ("--imu", "--scan"))
    whole = replace(selection, several_lidars=True, cameras=bool(recording.cameras))
    return open_recording(path, replace(whole, imus=imus, scanners=scanners))


def _commands(
    arguments: argparse.Namespace, selection: Selection, recording: Recording, bag: Bag | None
) -> list[str]:
    kinds = {topic.kind for topic in bag.topics.values()} if bag else set()
    words = [str(arguments.input), "--out", "result"]
    for name in ("cloud_unit", "lens_model", "config"):
        value = getattr(arguments, name)
        words += [f"--{name.replace('_', '-')}", str(value)] if value else []
    flags = _flags(recording)
    whole = shlex.join(["calib", "rig", *words[:3], *flags]) + "   # every sensor"
    if (
        bag
        and not recording.cameras
        and not any("Image" in kind or VIDEO_KIND.search(kind) for kind in kinds)
    ):
        mount = ["spin"] if JOINT_STATE in kinds else ["boresight", "--trajectory", "FILE"]
        if scanners_of(recording) and JOINT_STATE not in kinds:
            return [whole]
        return [shlex.join(["calib", mount[0], *words, *mount[1:]])] + [whole] * bool(flags)
    topics = list(getattr(recording, "lidar_topics", ()))
    points = selection.points or topics[: len(topics) > 1]
    files = [str(file) for file in selection.intrinsics] or ["FILE"][: not recording.cameras]
    for flag, values in (("points", points), ("image", selection.images), ("intrinsics", files)):
        words += [word for value in values for word in (f"--{flag}", value)]
    command = shlex.join(["calib", "run", *words])
    if recording.is_drive:
        return [command] + [whole] * (len(topics) > 1 or ODOMETRY in kinds or bool(flags))
    printed = f"{command} --target checkerboard --squares COLSxROWS --square-size M"
    if any(isinstance(frame, Scan) and frame.is_planar for frame in islice(recording.frames(), 1)):
        return [printed, f"{command} --target-file FILE"]
    return [
        f"{command} --initial FILE   # boxes, or no target",
        printed,
        f"{command} --target board",
    ]


def _section(title: str, lines: Iterable[str]) -> None:
    if lines := list(lines):
        print(f"{title}:", *(f"  {printable(line)}" for line in lines), sep="\n", end="\n\n")
