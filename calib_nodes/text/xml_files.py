"""An XML file in whichever encoding it was saved, parsed within limits."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from xml.parsers import expat

from calib_nodes.errors import InputError
from calib_nodes.text.documents import MAX_NESTING
from calib_nodes.text.files import MAX_DOCUMENT_BYTES, check_not_empty, encoding_of, read_bytes


@dataclass(frozen=True)
class Tag:
    name: str
    attributes: Mapping[str, str]
    # The tags that enclose it, from the root down.
    above: Sequence[str]
    line: int
    # Where it begins in `XmlFile.text`.
    start: int


class XmlFile:
    def __init__(self, path: Path, content: bytes | None = None) -> None:
        self.path = path
        content = read_bytes(path, MAX_DOCUMENT_BYTES) if content is None else content
        check_not_empty(content, path)
        # `text` is UTF-8, whatever the file's own encoding.
        self.encoding = encoding_of(content)
        try:
            self.text = content.decode(self.encoding).encode()
        except UnicodeError:
            # Latin-1 decodes every byte, so text in any legacy code page is written back unchanged.
            self.encoding, self.text = "latin-1", content.decode("latin-1").encode()
        # ROS's parser lets blank lines come before the declaration.
        self.start = len(self.text) - len(self.text.removeprefix(b"\xef\xbb\xbf").lstrip())
        self.skipped_lines = self.text[: self.start].count(b"\n")

    def parse(self, take: Callable[[Tag], object]) -> None:
        """`take` gets each opening tag, in order."""
        parser, opened = expat.ParserCreate("utf-8"), list[str]()

        def begin(name: str, attributes: dict[str, str]) -> None:
            line = parser.CurrentLineNumber + self.skipped_lines
            if len(opened) == MAX_NESTING:
                raise InputError(
                    f"{self.path}, line {line} is over the limit of {MAX_NESTING} levels: "
                    "is it the right file?"
                )
            take(Tag(name, attributes, tuple(opened), line, parser.CurrentByteIndex + self.start))
            opened.append(name)

        parser.StartElementHandler, parser.EndElementHandler = begin, lambda _: opened.pop()
        parser.EntityDeclHandler = self._refuse_entity
        try:
            parser.Parse(self.text[self.start :], True)
        except expat.ExpatError as error:
            raise self.malformed(error, "correct it, or give the robot's URDF or xacro") from None

    def malformed(self, error: expat.ExpatError, cure: str) -> InputError:
        line = error.lineno + self.skipped_lines
        return InputError(f"{self.path}, line {line}: {expat.ErrorString(error.code)}: {cure}")

    def _refuse_entity(self, *_: object) -> None:
        raise InputError(f"{self.path} declares XML entities, which ROS does not read: expand them")
