"""Tables of numbers, as editors and spreadsheets save them."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.errors import InputError
from calib_nodes.text.files import read_text

MAX_TABLE_BYTES = 512 << 20
# A title, comments and column names may take this many lines above a table.
MAX_HEADER_LINES = 5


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
