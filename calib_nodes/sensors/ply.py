"""The vertices of a PLY file, in text or in binary of either byte order."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.errors import InputError
from calib_nodes.sensors.limits import check_point_count
from calib_nodes.sensors.point_records import Column, binary_fields, split_header, text_fields

BYTE_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
PROPERTY_TYPES = {
    **dict(char="i1", uchar="u1", short="i2", ushort="u2", int="i4", uint="u4"),  # noqa: C408
    **{f"{sign}int{8 * n}": f"{sign or 'i'}{n}" for sign in ("", "u") for n in (1, 2, 4, 8)},
    **{"float": "f4", "float32": "f4", "double": "f8", "float64": "f8"},
}


@dataclass
class _Element:
    name: str
    count: int
    columns: list[Column] = field(default_factory=list)
    has_lists: bool = False


def read_ply(path: Path) -> dict[str, Array]:
    lines, body, first_line = split_header(path, "end_header")
    try:
        storage = next(words[1] for words in lines if words[0] == "format")
        elements = _elements(lines, BYTE_ORDERS[storage])
        place = [element.name for element in elements].index("vertex")
    except (LookupError, ValueError, StopIteration):
        raise InputError(f"{path} has a damaged header, or no vertices: save it again") from None
    vertices, before = elements[place], elements[:place]
    check_point_count(vertices.count, path)
    if any(element.has_lists for element in [vertices, *before]):
        raise InputError(f"{path} has lists before or in its vertices: save the points alone")
    if vertices.count == 0:
        return {column.name: np.empty(0) for column in vertices.columns}
    if storage == "ascii":
        skip = sum(element.count for element in before)
        return text_fields(body, vertices.columns, vertices.count, path, first_line, skip)
    skip = sum(element.count * column.size for element in before for column in element.columns)
    return binary_fields(body[skip:], vertices.columns, vertices.count, path)


def _elements(lines: list[list[str]], byte_order: str) -> list[_Element]:
    elements = []
    for words in lines:
        if words[0] == "element":
            if int(words[2]) < 0:
                raise ValueError
            elements.append(_Element(words[1], int(words[2])))
        elif words[:2] == ["property", "list"]:
            elements[-1].has_lists = True
        elif words[0] == "property":
            kind = np.dtype(byte_order + PROPERTY_TYPES[words[1]])
            elements[-1].columns.append(Column(words[2], kind))
    return elements
