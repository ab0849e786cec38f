"""What PCD and PLY share: a text header, then one record a point in text or in binary."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.errors import InputError
from calib_nodes.sensors.limits import MAX_BYTES, check_length
from calib_nodes.text.cells import Dialect
from calib_nodes.text.files import check_not_empty, map_bytes, read_text
from calib_nodes.text.tables import MAX_TABLE_BYTES

MAX_HEADER_BYTES = 1 << 16


@dataclass(frozen=True)
class Column:
    name: str
    kind: np.dtype
    count: int = 1

    @property
    def size(self) -> int:
        return self.kind.itemsize * self.count


def split_header(path: Path, last_word: str) -> tuple[list[list[str]], memoryview, int]:
    """The header's lines as lists of words, the body, and the body's first line number.

    The header ends with the line that starts with `last_word`.
    """
    content = map_bytes(path, MAX_BYTES)
    check_not_empty(content[:MAX_HEADER_BYTES], path)
    last_line = re.compile(rb"^[ \t]*%b\b.*\n?" % last_word.encode(), re.MULTILINE | re.IGNORECASE)
    end = last_line.search(content, 0, MAX_HEADER_BYTES)
    if end is None or b"\r" in end[0].rstrip():
        # A text cloud that an editor saved in UTF-16, or with bare carriage returns.
        content = read_text(path, MAX_TABLE_BYTES).encode()
        end = last_line.search(content, 0, MAX_HEADER_BYTES)
    if end is None:
        raise InputError(f"{path} has no {last_word} line, so its header is damaged or missing")
    lines = (
        content[: end.end()].decode("utf-8-sig", errors="replace").replace("\0", "").splitlines()
    )
    words = [line.split() for line in lines if line.strip()]
    return words, memoryview(content)[end.end() :], len(lines) + 1


def binary_fields(
    body: memoryview, columns: list[Column], count: int, path: Path
) -> dict[str, Array]:
    step = sum(column.size for column in columns)
    check_length(count * step, len(body), path)
    fields: dict[str, Array] = {}
    offset = 0
    for column in columns:
        fields[column.name] = np.ndarray(count, column.kind, body[offset:], 0, (step,))
        offset += column.size
    return fields


def text_fields(
    body: memoryview, columns: list[Column], count: int, path: Path, first_line: int, skip: int = 0
) -> dict[str, Array]:
    if len(body) > MAX_TABLE_BYTES:
        raise InputError(f"{path} has over {MAX_TABLE_BYTES >> 20} MB of text: save it as binary")
    lines = bytes(body).decode("latin-1").split("\n")
    filled = [k for k, line in enumerate(lines) if line.strip()][skip : skip + count]
    if len(filled) < count:
        raise InputError(f"{path} is cut short: it claims {count} points, and holds {len(filled)}")
    starts = np.cumsum([0, *(column.count for column in columns)])
    try:
        values = np.loadtxt([lines[k] for k in filled], ndmin=2, comments=None)
    except ValueError:
        values = np.empty(0)
    if values.shape != (count, starts[-1]):
        plain = Dialect(None)
        sound = (
            plain.count_numbers(lines[k]) == len(lines[k].split()) == starts[-1] for k in filled
        )
        bad = next((k for k, fits in zip(filled, sound, strict=True) if not fits), filled[0])
        raise InputError(
            f"{path}, line {first_line + bad}: {lines[bad].strip()!r:.80} is not the {starts[-1]} "
            "plain numbers that the header lists: correct that line"
        )
    return {column.name: values[:, start] for column, start in zip(columns, starts, strict=False)}
