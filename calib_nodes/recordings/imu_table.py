"""An IMU's readings as a table: a stamp, three rates of turn and three accelerations a row."""

import re
from pathlib import Path

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.errors import InputError
from calib_nodes.recordings.tum import table_stamps_ns, time_column
from calib_nodes.text.tables import Table, read_table

# What a column's name holds besides its axis: for a rate of turn, and for an acceleration.
KINDS = ("gyr|angular_?(vel|rate)|omega|rate|^[wg](_|$)", "acc|^[af](_|$)")
# The axis ends the name, or comes before a unit, as in `gyro_x_rad_s`.
AXIS = re.compile(r"(.*?)_?([xyz])(_(rad|deg|dps|m|g)\w*)?")
NO_READING = re.compile("cov|bias|sigma|std")


def read_imu_table(path: Path, notes: list[str]) -> tuple[Array, Array]:
    """Its stamps, and its six values a row as they are written. Their units show in the data."""
    table = read_table(path)
    time, *columns = _column_order(table)
    known = np.isfinite(table.numbers([time])[:, 0])
    values = table.numbers(columns)
    if unknown := np.flatnonzero(~known | ~np.isfinite(values).all(axis=1)).tolist():
        notes.append(
            f"{len(unknown)} of the {len(known)} rows of {path} lack a stamp or a reading."
            f" The first is line {table.lines[unknown[0]]}."
        )
    return table_stamps_ns(table, time, known, path), values[known]


def _column_order(table: Table) -> list[int]:
    """By the header where there is one: it may put the accelerations first, or add columns."""
    width, names = table.values.shape[1], table.names
    found = [_columns_of(names, kind, axis) for kind in KINDS for axis in "xyz"]
    if all(len(matches) == 1 for matches in found):
        columns = [matches[0] for matches in found]
        rest = [column for column in range(width) if column not in columns]
        time = rest[0] if len(rest) == 1 else time_column(names)
        if time is not None and len({time, *columns}) == 7:
            return [time, *columns]
    misplaced = any(matches and matches != [k] for k, matches in enumerate(found, 1))
    if misplaced or width != 7:
        header = f" ({', '.join(names):.150})" if names else ""
        raise InputError(
            f"{table.path} has {width} columns{header}, and an IMU's table has these 7:"
            " time gyro_x gyro_y gyro_z accel_x accel_y accel_z"
        )
    return list(range(width))


def _columns_of(names: tuple[str, ...], kind: str, axis: str) -> list[int]:
    parts = [None if NO_READING.search(name) else AXIS.fullmatch(name) for name in names]
    return [k for k, p in enumerate(parts) if p and p[2] == axis and re.search(kind, p[1])]
