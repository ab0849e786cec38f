"""Starts exactly the nodes of an installed launch file, each as a process that can be killed.

`ros2 launch` has no wheel, so this reads the small part of its XML that our files use.
"""

import importlib.util
import json
import os
import re
import signal
import subprocess
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

import psutil

from benchmarks.datasets import MissingError

PACKAGE = "lidar_camera_calib"
DOUBLES = Path(__file__).parents[1] / "test/ros/doubles"
NEEDS_DOUBLES = importlib.util.find_spec("message_filters") is None
ENDING_S = 60


def need_workspace() -> None:
    if importlib.util.find_spec(PACKAGE) is None:
        raise MissingError("the nodes are not built: source a workspace, such as .ci/ros makes")


def installed(part: str) -> Path:
    prefixes = map(Path, os.environ["AMENT_PREFIX_PATH"].split(os.pathsep))
    return next(
        prefix / part / PACKAGE for prefix in prefixes if (prefix / part / PACKAGE).is_dir()
    )


def commands(name: str, **arguments: object) -> dict[str, list[str]]:
    root = ElementTree.parse(installed("share") / "launch" / f"{name}.launch.xml").getroot()
    return dict(_walk(root, {key: str(value) for key, value in arguments.items()}))


class Suite:
    def __init__(self, logs: Path, name: str, **arguments: object) -> None:
        self.commands, self._logs = commands(name, **arguments), logs
        self.processes: dict[str, psutil.Popen] = {}

    def __enter__(self) -> "Suite":
        return self

    def __exit__(self, kind: object, error: BaseException | None, *_: object) -> None:
        died = [(node, each.returncode) for node, each in self.processes.items() if each.poll()]
        for process in self.processes.values():
            if process.poll() is None:
                process.kill()
                process.wait()
        if error is not None and died:
            # What waited in vain for a node cannot say why that node ended.
            ends = [f"{node} ended with {code}:\n{self.printed(node)}" for node, code in died]
            raise RuntimeError("\n".join(ends)) from error

    def start(self, *nodes: str) -> None:
        paths = [os.environ.get("PYTHONPATH", "")]
        paths += [str(DOUBLES)] * NEEDS_DOUBLES
        environment = {**os.environ, "PYTHONPATH": os.pathsep.join(paths)}
        environment |= {"ROS_LOG_DIR": str(self._logs), "PYTHONFAULTHANDLER": "1"}
        for node in nodes or self.commands:
            with (self._logs / f"{node}.txt").open("a") as log:
                self.processes[node] = psutil.Popen(
                    self.commands[node],
                    env=environment,
                    stdout=log,
                    stderr=subprocess.STDOUT,
                    cwd=self._logs,
                )

    def kill(self, node: str) -> None:
        self.processes[node].kill()
        self.processes[node].wait()

    def interrupt(self) -> dict[str, int]:
        """As Ctrl-C under ros2 launch, which signals twice. Returns the exit codes."""
        for process in [*self.processes.values()] * 2:
            if process.poll() is None:
                process.send_signal(signal.SIGINT)
        for process in psutil.wait_procs(self.processes.values(), ENDING_S)[1]:
            # Python's fault handler then prints where each of its threads was stuck.
            process.send_signal(signal.SIGABRT)
        return {node: process.wait(ENDING_S) for node, process in self.processes.items()}

    def printed(self, node: str) -> str:
        return (self._logs / f"{node}.txt").read_text()


def _walk(parent: ElementTree.Element, values: dict[str, str]) -> Iterator[tuple[str, list[str]]]:
    environment: list[str] = []
    for element in parent:
        given = {key: _expanded(text, values) for key, text in element.attrib.items()}
        if given.get("if", "true").lower() != "true":
            continue
        if element.tag in ("arg", "let") and "value" in given:
            values[given["name"]] = given["value"]
        elif element.tag == "arg" and given["name"] not in values:
            values[given["name"]] = given["default"]
        elif element.tag == "set_env":
            environment.append(f"{given['name']}={given['value']}")
        elif element.tag in ("group", "include"):
            yield from _walk(element, values)
        if element.tag == "include":
            yield from _walk(ElementTree.parse(given["file"]).getroot(), values)
        elif element.tag == "node" and given["pkg"] == PACKAGE:
            words = ["env", *environment] if environment else []
            words += [str(installed("lib") / given["exec"]), "--ros-args"]
            words += ["-r", f"__ns:=/{given['namespace']}"]
            yield (
                given["exec"],
                words + [word for child in element for word in _words(child, values)],
            )


def _words(element: ElementTree.Element, values: dict[str, str]) -> list[str]:
    given = {key: _expanded(text, values) for key, text in element.attrib.items()}
    if element.tag == "remap":
        return ["-r", f"{given['from']}:={given['to']}"]
    if "from" in given:
        return ["--params-file", given["from"]]
    value = json.dumps(given["value"]) if given.get("type") == "str" else given["value"]
    return ["-p", f"{given['name']}:={value}"]


def _expanded(text: str, values: dict[str, str]) -> str:
    text = re.sub(
        r"\$\(var (\w+)(?: (\w+))?\)",
        lambda found: values.get(found[1], found[2]) if found[2] else values[found[1]],
        text,
    )
    text = re.sub(r"\$\(env (\w+) (.*)\)", lambda found: os.environ.get(*found.groups()), text)
    text = text.replace(f"$(find-pkg-share {PACKAGE})", str(installed("share")))
    if found := re.fullmatch(r"""\$\(eval "'(.*)' (==|!=|in|not in) '(.*)'"\)""", text):
        left, operator, right = found.groups()
        holds = left in right if operator.endswith("in") else left == right
        return str(holds != (operator in ("!=", "not in")))
    return text
