"""A cloud as columns of text. A header says which column is which, and in what unit."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.errors import InputError
from calib_nodes.sensors.cloud_fields import INTENSITY_NAMES, RING_NAMES, TIME_NAMES
from calib_nodes.sensors.limits import check_point_count
from calib_nodes.text.headers import METRES
from calib_nodes.text.tables import Table, read_table

# In order of preference. After the plain ones come Ouster's, then those of ParaView and VeloView.
AXIS_NAMES = (
    ("x", "y", "z"),
    ("x1", "y1", "z1"),
    tuple(f"(p|pos|position|points?|coord(inate)?)_?{a}|{a}_(pos|coord).*" for a in "xyz"),
    tuple(f"points(_m_xyz)?_{k}" for k in range(3)),
    ("east(ing)?", "north(ing)?", "up|height|elevation"),
)
# A header that holds one of these words names columns, and is not just a title.
TELLING_NAME = re.compile("[xyz]|range|distance|azimuth|intensity")


def read_cloud_table(path: Path, unit: str) -> dict[str, Array]:
    """The table's fields, with x y z in metres. `unit` applies if the header states none."""
    table = read_table(path)
    check_point_count(len(table.values), path)
    axes = _axes(table.names)
    if axes is None:
        table = _unnamed(table)
        # Six columns are x y z with a colour or a normal.
        axes, others = [0, 1, 2], {"intensity": 3} if table.values.shape[1] not in (3, 6) else {}
    else:
        known = (*INTENSITY_NAMES, *RING_NAMES, *TIME_NAMES)
        names = (name.removeprefix("scalar_") for name in table.names)
        others = {name: column for column, name in enumerate(names) if name in known}
    scales = table.scales(axes)
    if scales is None:
        scales = METRES.get(unit, 1.0) * np.ones(3)
    elif unit in METRES and (scales != METRES[unit]).any():
        raise InputError(f"the header of {path} states another unit than {unit}: drop --cloud-unit")
    # pandas leaves a lost return's cells empty.
    returned = ~np.asarray(table.unread[:, axes].all(axis=1))
    for row in np.flatnonzero(~returned):
        returned[row] = any(table.cell(row, axis) for axis in axes)
    fields = dict(zip("xyz", (table.numbers(axes, returned) * scales).T, strict=True))
    for name, column in others.items():
        if not table.unread[:, column].all():
            fields[name] = table.numbers([column], returned)[:, 0]
    return fields


def _axes(names: Sequence[str]) -> list[int] | None:
    for patterns in AXIS_NAMES:
        found = [[k for k, name in enumerate(names) if re.fullmatch(p, name)] for p in patterns]
        if all(len(columns) == 1 for columns in found):
            return [columns[0] for columns in found]
    return None


def _unnamed(table: Table) -> Table:
    """The table from its x column on, unless its header gives reason to doubt that order."""
    words, width = table.headings or table.caption, table.values.shape[1]
    telling = [word for word in words if TELLING_NAME.fullmatch(word.name)]
    in_order = [(w.name, w.unit or "m") for w in telling[:3]] == [(a, "m") for a in "xyz"]
    worded = table.dialect.separator and not all(name.isdecimal() for name in table.names)
    if worded or (telling and (table.headings or not in_order)) or width < 3:
        names = ", ".join(word.name for word in words[:12]) or "none"
        raise InputError(
            f"{table.path} has {width} columns, and its header ({names:.150}) does not tell which"
            " are x, y and z: give each column one name"
        )
    indexed = width > 3 and len(table.values) > 3 and table.starts_with_counter
    return table.keeping(range(indexed, width))
