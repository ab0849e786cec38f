"""What PCD and PLY share: a text header, then one record a point in text or in binary."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.errors import InputError
from calib_nodes.sensors.limits import MAX_BYTES, check_length
from calib_nodes.text.files import read_bytes, read_text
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


def split_header(path: Path, last_word: str) -> tuple[list[list[str]], memoryview]:
    """The header's lines as words, up to the one that starts with `last_word`, and the rest."""
    content = read_bytes(path, MAX_BYTES)
    last_line = re.compile(rb"^[ \t]*%b\b.*\n?" % last_word.encode(), re.MULTILINE | re.IGNORECASE)
    end = last_line.search(content, 0, MAX_HEADER_BYTES)
    if end is None or b"\r" in end[0].rstrip():
        # A text cloud that an editor saved in UTF-16, or with bare carriage returns.
        content = read_text(path, MAX_TABLE_BYTES).encode()
        end = last_line.search(content, 0, MAX_HEADER_BYTES)
    if end is None:
        raise InputError(f"{path} has no {last_word} line, so its header is damaged or missing")
    lines = content[: end.end()].decode("utf-8-sig", errors="replace").splitlines()
    return [line.split() for line in lines if line.strip()], memoryview(content)[end.end() :]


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
    body: memoryview, columns: list[Column], count: int, path: Path, skip: int = 0
) -> dict[str, Array]:
    lines = [line for line in bytes(body).decode("latin-1").splitlines() if line.strip()]
    lines = lines[skip : skip + count]
    if len(lines) < count:
        raise InputError(f"{path} is cut short: it claims {count} points, and holds {len(lines)}")
    starts = np.cumsum([0, *(column.count for column in columns)])
    try:
        values = np.loadtxt(lines, ndmin=2, comments=None) if count else np.empty((0, starts[-1]))
    except ValueError as error:
        raise InputError(f"{path} has a damaged point: {str(error).split(';')[0]:.120}") from None
    if values.shape != (count, starts[-1]):
        raise InputError(
            f"{path} has {values.shape[1]} numbers a point, but its header lists {starts[-1]}"
        )
    return {column.name: values[:, start] for column, start in zip(columns, starts, strict=False)}
