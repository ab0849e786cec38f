"""Expands a xacro with ROS's own `xacro`, and keeps track of where each joint was written."""

import io
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from traceback import walk_tb
from typing import Any
from xml.dom import minidom
from xml.parsers import expat

import xacro
from xacro import substitution_args

from calib_nodes.errors import InputError
from calib_nodes.text.ros_packages import package_folder
from calib_nodes.text.xml_files import XmlFile

# A large robot has a few thousand elements. Macros that call each other can expand forever.
MAX_ELEMENTS = 50_000
SOURCE = "source"
# xacro keeps its state in globals.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Source:
    file: Path
    line: int
    # Whether the joint connects two links of its own macro, with an origin that no caller supplies.
    is_internal: bool = False

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}"


def expand(path: Path, arguments: Mapping[str, str]) -> tuple[str, dict[str, Source]]:
    """The URDF, and by child link, where each joint's origin is written."""
    reader = _Reader(path)
    with _xacro_reading_with(reader):
        try:
            xacro.init_stacks(str(path))
            document = reader.parse(None, str(path))
            xacro.process_doc(document, mappings=dict(arguments))
            text = document.toprettyxml(indent="  ")
        # A xacro's formulas are Python, and may raise anything.
        except Exception as error:
            raise _in_one_line(error, path) from None
    sources = {}
    for joint in _children(document.documentElement, "joint"):
        own = _source(joint) or Source(path, 0)
        written = next(filter(None, map(_source, _children(joint, "origin"))), own)
        for child in _children(joint, "child"):
            link = child.getAttribute("link").lstrip("/")
            sources[link] = Source(written.file, written.line, own.is_internal)
    return text, sources


class _Reader:
    """Reads each file for xacro, within our limits, and marks each element with its source."""

    def __init__(self, path: Path) -> None:
        self._path, self._elements = path, 0

    def parse(self, _: None, filename: str) -> minidom.Document:
        path, lines = Path(filename), list[int]()
        if not path.exists():
            # An include with optional="true" looks for this kind of error.
            xacro.filestack.pop()
            raise xacro.XacroException(f"there is no file {path}", exc=FileNotFoundError())
        file = XmlFile(path)
        file.parse(lambda tag: lines.append(tag.line))
        try:
            document = minidom.parseString(file.text[file.start :].decode())
        except expat.ExpatError as error:
            cure = 'declare it in <robot>, as xmlns:xacro="http://www.ros.org/wiki/xacro"'
            raise file.malformed(error, cure) from None
        internal = {j for m in document.getElementsByTagName("xacro:macro") for j in _internal(m)}
        for element, line in zip(document.getElementsByTagName("*"), lines, strict=True):
            self._mark(element, Source(path, line, element in internal))
        return document

    def find(self, package: str) -> str:
        return str(package_folder(package, self._path))

    def handle(self, operation: int, key: str, source: Source, old: Any, clone: Any) -> None:
        """minidom calls this for each element that is copied, as a macro's are at each call."""
        self._mark(clone, source)

    def _mark(self, element: Any, source: Source) -> None:
        self._elements += 1
        if self._elements > MAX_ELEMENTS:
            raise InputError(
                f"{self._path} expands to over {MAX_ELEMENTS} elements: does a macro call itself?"
            )
        element.setUserData(SOURCE, source, self)


@contextmanager
def _xacro_reading_with(reader: _Reader) -> Iterator[None]:
    """Patch xacro, which has no hooks for reading files or finding packages, and silence it."""
    with _ONE_AT_A_TIME, redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        own = xacro.parse, substitution_args._eval_find
        xacro.parse, substitution_args._eval_find = reader.parse, reader.find
        try:
            yield
        finally:
            xacro.parse, substitution_args._eval_find = own


def _internal(macro: minidom.Element) -> Iterator[minidom.Element]:
    """The macro's internal joints. Names are compared unexpanded, as in `${name}_link`."""
    links = {link.getAttribute("name") for link in macro.getElementsByTagName("link")}
    for joint in macro.getElementsByTagName("joint"):
        parents = {parent.getAttribute("link") for parent in _children(joint, "parent")}
        if parents & links and not joint.getElementsByTagName("xacro:insert_block"):
            yield joint


def _children(element: Any, tag: str) -> list[minidom.Element]:
    return [child for child in element.childNodes if child.nodeName == tag]


def _source(node: Any) -> Source | None:
    return node.getUserData(SOURCE) if isinstance(node, minidom.Element) else None


def _in_one_line(error: Exception, path: Path) -> InputError:
    if isinstance(error, InputError):
        return error
    # xacro's errors name no line, but the element that it was working on is still on the stack.
    nodes = [
        value
        for frame, _ in walk_tb(error.__traceback__)
        for name, value in frame.f_locals.items()
        if name in ("node", "elt")
    ]
    place = next(filter(None, map(_source, reversed(nodes))), path)
    cause: Any = error
    while getattr(cause, "exc", None) is not None:
        cause = cause.exc
    if isinstance(cause, InputError):
        return InputError(f"{place}: {cause}")
    if isinstance(cause, RecursionError):
        return InputError(
            f"{place}: a macro or an include uses itself without end: correct the file"
        )
    if isinstance(cause, substitution_args.ArgException):
        return InputError(f"{place}: the argument {cause} has no value: add {cause}:=VALUE")
    return InputError(
        f"{place}: {' '.join((str(error) or repr(error)).split()):.300}: correct the file"
    )
