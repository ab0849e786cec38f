"""Text files as people save them. Every text file that a user hands over is read here."""

import codecs
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from calib_nodes.arrays import Array
from calib_nodes.errors import InputError

MAX_TABLE_BYTES = 512 << 20
MAX_DOCUMENT_BYTES = 4 << 20
MAX_NESTING = 32
MAX_YAML_VALUES = 500_000
# A title, comments and column names may take this many lines above a table.
MAX_HEADER_LINES = 5

# UTF-32 goes first, as its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        with Path(path).open("rb") as file:
            # A pipe has no size to ask for, so its limit is applied to what it gives.
            size = Path(path).stat().st_size
            content = b"" if size > max_bytes else file.read(size or max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if max(size, len(content)) > max_bytes:
        raise InputError(f"{path} is over the limit of {max_bytes >> 20} MB: is it the right file?")
    return content


def read_text(path: Path, max_bytes: int = MAX_DOCUMENT_BYTES) -> str:
    """The file's text, with plain line ends, spaces and minus signs."""
    content = read_bytes(path, max_bytes)
    try:
        text = content.decode(_encoding(content))
    except UnicodeDecodeError:
        # A legacy code page differs only in names and comments, never in a number.
        text = content.decode("cp1252", errors="replace")
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{path} is not a text file: is it the right file?")
    for odd, plain in (("\r\n", "\n"), ("\r", "\n"), ("\ufeff", ""), ("\xa0", " "), ("−", "-")):
        text = text.replace(odd, plain)
    return text


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = content[0:200:2], content[1:200:2]
    if odd.count(0) > len(odd) / 2 and not even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and not odd.count(0):
        return "utf-16-be"
    return "utf-8"


class _Loader(yaml.SafeLoader):
    """Reads numbers as YAML 1.2 does: `1e-5` is one, and the file stems `010` and `1_2` are not."""

    yaml_implicit_resolvers = {  # noqa: RUF012
        first: [rule for rule in rules if rule[0].endswith(("bool", "null", "merge"))]
        for first, rules in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f"the key {key.value!r} is given twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:int", re.compile(r"[-+]?(0|[1-9][0-9]{0,30})$"), list("-+0123456789")
)
_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float",
    re.compile(
        r"[-+]?(([0-9]+\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[0-9]+[eE][-+]?[0-9]+"
        r"|\.(inf|Inf|INF|nan|NaN|NAN))$"
    ),
    list("-+.0123456789"),
)


def _opencv_matrix(loader: yaml.SafeLoader, node: Any) -> Any:
    return loader.construct_mapping(node, True)


_Loader.add_constructor("tag:yaml.org,2002:opencv-matrix", _opencv_matrix)


def read_yaml(path: Path) -> Any:
    return parse_yaml(read_text(path), path)


def parse_yaml(text: str, path: Path) -> Any:
    """The first document as plain data. JSON and OpenCV's dialect are read too."""
    text = re.sub(r"\A\s*%YAML.*", "", text).expandtabs(4)
    try:
        _check_size(text, path)
        return next((part for part in yaml.load_all(text, _Loader) if part is not None), None)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{line} is not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, ValueError, TypeError, LookupError, AttributeError) as error:
        raise InputError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from None


def _check_size(text: str, path: Path) -> None:
    """Counts values as if every alias were written out, before any of them is built."""
    count = 0
    sizes: dict[str | None, int] = {}
    opened: list[tuple[str | None, int]] = []
    for event in yaml.parse(text, _Loader):
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, count))
            sizes[event.anchor] = MAX_YAML_VALUES
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = count - before
        count += sizes.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
        if len(opened) > MAX_NESTING or count > MAX_YAML_VALUES:
            raise InputError(
                f"{path} is over the limit of {MAX_NESTING} levels or {MAX_YAML_VALUES} values:"
                " is it the right file?"
            )


@dataclass(frozen=True, eq=False)
class Table:
    values: Array
    # In lower case. Empty unless a line above the numbers has a word for each column.
    names: tuple[str, ...]
    # Each row as text, parted by spaces, for numbers that a float would round.
    rows: list[str]


def read_table(path: Path) -> Table:
    """Rows of numbers parted by spaces, tabs, commas or semicolons, under any header."""
    lines = read_text(path, MAX_TABLE_BYTES).replace('"', "").split("\n")
    first = next((i for i, line in enumerate(lines) if _is_row(line)), None)
    if first is None or sum(_is_content(line) for line in lines[:first]) > MAX_HEADER_LINES:
        raise InputError(f"{path} holds no table of numbers: is it the right file?")
    body = _spaced("\n".join(lines[first:])).split("\n")
    rows = [row for line in body if (row := line.partition("#")[0].strip())]
    # A column of words, such as a receiver's status, has no values.
    texts: Any = {
        k: lambda _: np.nan
        for k, word in enumerate(rows[0].split())
        if word[0].isalpha() and not _is_number(word)
    }
    try:
        values = np.loadtxt(rows, ndmin=2, converters=texts or None, encoding=None)
    except ValueError:
        raise _bad_row(path, body, first) from None
    headers = (names for line in reversed(lines[:first]) for names in _readings(line))
    fitting = (names for names in headers if len(names) == values.shape[1])
    return Table(values, tuple(next(fitting, ())), rows)


def _readings(header: str) -> tuple[list[str], ...]:
    """Its names, without any unit but an angle's: one to a word, or else one to a cell."""
    header = re.sub(r" *[\[(](deg|rad)\w*[\])]", r"_\1", header.lower().replace("°", "deg"))
    header = re.sub(r"\[.*?\]|\(.*?\)|[#/%]", " ", header)
    cells = ["_".join(cell.split()) for cell in re.split("[,;\t]", header)]
    return re.sub("[,;]", " ", header).split(), list(filter(None, cells))


def _spaced(text: str) -> str:
    """Commas are decimal marks where something else parts the columns and no point is used."""
    sample = re.sub("#.*", "", text[:10_000])
    if "." not in sample and re.search(r"\d[ \t]*[; \t][ \t]*[-+]?\d", sample):
        text = text.replace(",", ".")
    return text.replace(",", " ").replace(";", " ").replace("|", " ")


def _is_content(line: str) -> bool:
    return bool(line.partition("#")[0].strip(" \t,;"))


def _is_row(line: str) -> bool:
    """A lone number is no row: point files often open with their count."""
    words = _spaced(line.partition("#")[0]).split()
    return len(words) > 1 and _is_number(words[0]) and _is_number(words[1])


def _is_number(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return word.isascii() and "_" not in word


def _bad_row(path: Path, body: list[str], skipped: int) -> InputError:
    width = len(body[0].partition("#")[0].split())
    for number, line in enumerate(body, skipped + 1):
        words = line.partition("#")[0].split()
        if words and (len(words) != width or not all(map(_is_number, words))):
            found = " ".join(words)[:80]
            return InputError(
                f"{path}, line {number}: expected {width} numbers but found {found!r}:"
                " mend or delete that line"
            )
    return InputError(f"{path} holds no table of numbers: is it the right file?")
