"""A URDF's joints, each with its place in the text, so that an edit can leave all else alone."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

from calib_nodes.errors import InputError
from calib_nodes.text.files import check_not_empty, encoding_of, read_bytes

MAX_BYTES = 32 << 20
TAG = re.compile(rb"""<(?:[^>"']|"[^"]*"|'[^']*')*>""")
ATTRIBUTE = re.compile(rb"""([^\s=<]+)\s*=\s*("[^"]*"|'[^']*')""")


@dataclass
class UrdfJoint:
    name: str
    kind: str
    line: int
    # Where its own tag begins in the text, and its origin's.
    start: int
    origin_start: int | None = None
    parent: str = ""
    child: str = ""
    origin: Mapping[str, str] = field(default_factory=dict)

    @property
    def numbers(self) -> list[float] | None:
        """x y z roll pitch yaw. None if they are not plain numbers, as in a xacro's formula."""
        try:
            parts = [
                [float(w) for w in self.origin.get(k, "0 0 0").split()] for k in ("xyz", "rpy")
            ]
        except ValueError:
            return None
        sound = all(len(part) == 3 and all(abs(x) < 1e9 for x in part) for part in parts)
        return [*parts[0], *parts[1]] if sound else None


class Urdf:
    def __init__(self, path: Path) -> None:
        content = read_bytes(path, MAX_BYTES)
        check_not_empty(content, path)
        self.path, self.joints, self.is_xacro = path, list[UrdfJoint](), False
        self._encoding = encoding_of(content)
        try:
            self._text = content.decode(self._encoding).encode()
        except UnicodeError:
            # Every byte is a letter of this one, so any legacy code page comes back as it was.
            self._encoding, self._text = "latin-1", content.decode("latin-1").encode()
        self._open: list[str] = []
        self._parse()
        for joint in self.joints:
            if joint.numbers is None and not self.is_xacro:
                raise InputError(
                    f"{path}, line {joint.line}: the origin of {joint.name} must have three "
                    "numbers in xyz, and three in rpy"
                )

    def with_origins(self, origins: Mapping[str, tuple[str, str]]) -> bytes:
        """The file, with the xyz and rpy of the joint above each of these links."""
        text = self._text
        for joint in reversed(self.joints):
            if joint.child in origins:
                text = _with_origin(text, joint, *origins[joint.child])
        return text.decode().encode(self._encoding)

    def _parse(self) -> None:
        parser = self._parser = expat.ParserCreate("utf-8")
        parser.StartElementHandler, parser.EndElementHandler = (
            self._begin,
            lambda _: self._open.pop(),
        )
        parser.EntityDeclHandler = self._refuse_entity
        # ROS's parser lets blank lines come before the declaration.
        self._skipped = len(self._text) - len(self._text.removeprefix(b"\xef\xbb\xbf").lstrip())
        self._skipped_lines = self._text[: self._skipped].count(b"\n")
        try:
            parser.Parse(self._text[self._skipped :], True)
        except expat.ExpatError as error:
            raise InputError(
                f"{self.path}, line {error.lineno + self._skipped_lines}: "
                f"{expat.ErrorString(error.code)}: give the robot's URDF or xacro file"
            ) from None

    def _refuse_entity(self, *_: object) -> None:
        raise InputError(f"{self.path} declares XML entities, which ROS does not read: expand them")

    def _begin(self, tag: str, attributes: dict[str, str]) -> None:
        if not self._open and tag != "robot":
            raise InputError(
                f"{self.path} holds a <{tag:.40}>, not a <robot>: give the robot's URDF"
            )
        self.is_xacro |= tag.startswith("xacro:") or any(
            "${" in v for k, v in attributes.items() if k != "filename"
        )
        at = self._parser.CurrentByteIndex + self._skipped
        # Transmissions and simulators' blocks name joints too.
        above = [name for name in self._open if not name.startswith("xacro:")]
        if tag == "joint" and above == ["robot"]:
            line = self._parser.CurrentLineNumber + self._skipped_lines
            self.joints.append(
                UrdfJoint(attributes.get("name", ""), attributes.get("type", ""), line, at)
            )
        elif above == ["robot", "joint"]:
            joint = self.joints[-1]
            if tag in ("parent", "child"):
                setattr(joint, tag, attributes.get("link", "").lstrip("/"))
            elif tag == "origin" and joint.origin_start is None:
                joint.origin, joint.origin_start = attributes, at
            elif tag == "xacro:insert_block":
                joint.origin = {"xyz": tag}
        self._open.append(tag)


def _with_origin(text: bytes, joint: UrdfJoint, xyz: str, rpy: str) -> bytes:
    values = {b"xyz": xyz.encode(), b"rpy": rpy.encode()}
    tag = TAG.match(text, joint.start if joint.origin_start is None else joint.origin_start)
    assert tag is not None
    if joint.origin_start is None:
        rest = text[tag.end() :]
        indent = rest[: len(rest) - len(rest.lstrip())]
        return (
            text[: tag.end()]
            + indent
            + b'<origin xyz="%b" rpy="%b"/>' % tuple(values.values())
            + rest
        )

    def changed(attribute: re.Match[bytes]) -> bytes:
        if attribute[1] not in values:
            return attribute[0]
        quote, before = attribute[2][:1], attribute[0][: -len(attribute[2])]
        return before + quote + values.pop(attribute[1]) + quote

    edited = ATTRIBUTE.sub(changed, tag[0])
    added = b"".join(b' %b="%b"' % pair for pair in values.items())
    return text[: tag.start()] + b"<origin" + added + edited[len(b"<origin") :] + text[tag.end() :]
