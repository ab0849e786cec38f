"""`calib inspect`: what a recording holds, what would stop a run, and the command to run next."""

import argparse
import shlex
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from calib_nodes.cli.common import add_input, add_sensors, selection_from
from calib_nodes.errors import InputError
from calib_nodes.recordings.bag import Bag, is_bag
from calib_nodes.recordings.inspection import describe_sensors, describe_topics
from calib_nodes.recordings.opening import locate, open_recording
from calib_nodes.recordings.recording import Recording, Selection
from calib_nodes.recordings.rotor import JOINT_STATE
from calib_nodes.results.joints import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input(parser)
    add_sensors(parser)


def execute(arguments: argparse.Namespace) -> int:
    path, selection = locate(arguments.input), selection_from(arguments)
    bag = Bag(path) if is_bag(path) else None
    recording, obstacle = _opened(path, selection)
    if bag is None and recording is None:
        raise InputError(obstacle)
    try:
        _section("Topics", describe_topics(bag) if bag else ())
        _section("Sensors", describe_sensors(recording) if recording else ())
    except InputError as error:
        obstacle = obstacle or str(error)
    _section("Notes", recording.notes if recording else bag.notes if bag else ())
    _section("This would stop `calib run`", [obstacle] if obstacle else ())
    if recording is not None:
        _section("Next", _commands(arguments.input, selection, recording, bag))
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


def _commands(path: Path, selection: Selection, recording: Recording, bag: Bag | None) -> list[str]:
    kinds = {topic.kind for topic in bag.topics.values()} if bag else set()
    words = [str(path), "--out", "result"]
    if not recording.cameras and not any("Image" in kind for kind in kinds) and bag:
        mount = ["spin"] if JOINT_STATE in kinds else ["boresight", "--trajectory", "FILE"]
        return [shlex.join(["calib", mount[0], *words, *mount[1:]])]
    topics = list(getattr(recording, "lidar_topics", ()))
    points = selection.points or topics[: len(topics) > 1]
    files = [str(file) for file in selection.intrinsics] or ["FILE"][: not recording.cameras]
    for flag, values in (("points", points), ("image", selection.images), ("intrinsics", files)):
        words += [word for value in values for word in (f"--{flag}", value)]
    command = shlex.join(["calib", "run", *words])
    if recording.is_drive:
        return [command]
    return [
        f"{command} --initial FILE   # boxes, or no target",
        f"{command} --target checkerboard --squares COLSxROWS --square-size M",
        f"{command} --target board",
    ]


def _section(title: str, lines: Iterable[str]) -> None:
    if lines := list(lines):
        print(f"{title}:", *(f"  {printable(line)}" for line in lines), sep="\n", end="\n\n")
