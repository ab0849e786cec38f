"""Everything that a program may rely on, as sets of plain lines that a later release must keep."""

import argparse
import dataclasses
import importlib
import inspect
import re
from pathlib import Path
from xml.etree import ElementTree

import yaml

import calib_nodes
from calib_nodes.cli.main import COMMANDS
from calib_nodes.config import described

ROOT = Path(__file__).parents[2]
RELEASES = sorted(path.parent for path in (ROOT / "test/release").glob("*/interface.yaml"))


def promised(release, name="interface.yaml"):
    return yaml.safe_load((release / name).read_text("utf-8"))


def offered():
    return {
        "python": list(_python()),
        "commands": list(_commands()),
        "settings": [
            f"{name} {type(value).__name__}" for name, value, _ in described(calib_nodes.Settings())
        ],
        "launch": list(_launch_arguments()),
        "executables": re.search(
            r"foreach\(node\s([^)]*)\)", (ROOT / "CMakeLists.txt").read_text()
        )[1].split(),
        "messages": [
            f"{file.name}: {'; '.join(_fields(file))}"
            for file in sorted([*ROOT.glob("msg/*.msg"), *ROOT.glob("srv/*.srv")])
        ],
    }


def fields_by_message(lines):
    """From the lines under `messages`. A service's `---` counts as a field."""
    parts = (line.partition(": ") for line in lines)
    return {name: fields.split("; ") for name, _, fields in parts}


def required():
    """What a caller must supply. A release may not add to this."""
    return {line for part in offered().values() for line in part if line.endswith(" required")}


def _python():
    for name in calib_nodes.__all__:
        thing = getattr(calib_nodes, name)
        yield name
        if inspect.isfunction(thing) or dataclasses.is_dataclass(thing):
            for place, parameter in enumerate(inspect.signature(thing).parameters.values()):
                needed = parameter.default is parameter.empty
                yield f"{name}({place}: {parameter.name}){' required' * needed}"


def _commands():
    for name in COMMANDS:
        parser = argparse.ArgumentParser(add_help=False)
        importlib.import_module(f"calib_nodes.cli.{name}").add_arguments(parser)
        for action in parser._actions:
            for flag in action.option_strings or [action.dest.upper()]:
                yield f"{name} {flag}{' required' * action.required}"
                yield from (f"{name} {flag} {choice}" for choice in action.choices or ())


def _launch_arguments():
    for file in sorted(ROOT.glob("launch/*.xml")):
        for argument in ElementTree.parse(file).getroot().findall("arg"):
            name = f"{file.name} {argument.get('name')}"
            yield name + " required" * ("default" not in argument.attrib)
            yield from (f"{name} {choice.get('value')}" for choice in argument.findall("choice"))


def _fields(file):
    lines = (line.partition("#")[0].strip() for line in file.read_text().splitlines())
    return filter(None, lines)
