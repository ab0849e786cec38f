"""A URDF's joints, each with its place in the text, so that an edit can leave all else alone."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from calib_nodes.errors import InputError
from calib_nodes.text.xacro_files import Source, expand
from calib_nodes.text.xml_files import Tag, XmlFile

DECLARATION = re.compile(r"^\s*<\?xml\s[^>]*\?>")
TAG = re.compile(rb"""<(?:[^>"']|"[^"]*"|'[^']*')*>""")
ATTRIBUTE = re.compile(rb"""([^\s=<]+)\s*=\s*("[^"]*"|'[^']*')""")


@dataclass
class UrdfJoint:
    name: str
    kind: str
    source: Source
    # The byte offsets in the text of its <joint> tag and of its <origin> tag.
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
    """A URDF, or a xacro that is expanded with `arguments`. `path` is then still the xacro's.

    With `lenient`, a xacro that cannot be expanded is read as written, and `unexpanded` says why.
    """

    def __init__(
        self, path: Path, arguments: Mapping[str, str] | None = None, lenient: bool = False
    ) -> None:
        self.path, self.is_xacro, self.unexpanded = path, path.suffix == ".xacro", ""
        self._read(XmlFile(path))
        if self.is_xacro:
            try:
                self._expand(arguments or {})
            except InputError as error:
                if not lenient:
                    raise
                self.unexpanded = str(error)
        elif arguments:
            raise InputError(
                f"{path} is not a xacro, so it takes no arguments: leave out {min(arguments)}:="
            )
        for joint in self.joints:
            if joint.numbers is None and not self.unexpanded:
                raise InputError(
                    f"{joint.source}: the origin of {joint.name} must have three numbers in xyz, "
                    "and three in rpy"
                )

    def with_origins(self, origins: Mapping[str, tuple[str, str]]) -> bytes:
        """The file's bytes, with a new xyz and rpy for the parent joint of each link in
        `origins`.
        """
        return self._edited(origins).encode(self._file.encoding)

    def text_with_origins(self, origins: Mapping[str, tuple[str, str]]) -> str:
        """As `with_origins`, but as ASCII text, which survives any pipe and any locale."""
        text = DECLARATION.sub('<?xml version="1.0"?>', self._edited(origins).lstrip("\ufeff"), 1)
        return text.encode("ascii", "xmlcharrefreplace").decode()

    def _edited(self, origins: Mapping[str, tuple[str, str]]) -> str:
        text = self._file.text
        for joint in reversed(self.joints):
            if joint.child in origins:
                text = _with_origin(text, joint, *origins[joint.child])
        return text.decode()

    def _expand(self, arguments: Mapping[str, str]) -> None:
        text, sources = expand(self.path, arguments)
        self._read(XmlFile(self.path, text.encode()))
        for joint in self.joints:
            joint.source = sources.get(joint.child, joint.source)

    def _read(self, file: XmlFile) -> None:
        self._file, self.joints, self.links = file, list[UrdfJoint](), set[str]()
        file.parse(self._take)
        self.links |= {link for joint in self.joints for link in (joint.parent, joint.child)}

    def _take(self, tag: Tag) -> None:
        name, attributes = tag.name, tag.attributes
        if not tag.above and name != "robot":
            raise InputError(
                f"{self.path} holds a <{name:.40}>, not a <robot>: give the robot's URDF"
            )
        self.is_xacro |= name.startswith("xacro:") or any(
            "${" in v or "$(arg " in v for k, v in attributes.items() if k != "filename"
        )
        # Transmissions and simulators' blocks name joints too.
        above = [each for each in tag.above if not each.startswith("xacro:")]
        if name == "link" and above == ["robot"]:
            self.links.add(attributes.get("name", "").lstrip("/"))
        elif name == "joint" and above == ["robot"]:
            source, kind = Source(self.path, tag.line), attributes.get("type", "")
            self.joints.append(UrdfJoint(attributes.get("name", ""), kind, source, tag.start))
        elif above == ["robot", "joint"]:
            joint = self.joints[-1]
            if name in ("parent", "child"):
                setattr(joint, name, attributes.get("link", "").lstrip("/"))
            elif name == "origin" and joint.origin_start is None:
                joint.origin, joint.origin_start = attributes, tag.start
            elif name == "xacro:insert_block":
                joint.origin = {"xyz": name}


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
