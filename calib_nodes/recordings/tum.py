"""Trajectories in the TUM format: `seconds x y z qx qy qz qw` on each line."""

import re
from decimal import Decimal
from pathlib import Path

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.errors import InputError
from calib_nodes.geometry.poses import pose, quaternion_matrix
from calib_nodes.geometry.trajectory import Trajectory, split_at_gaps
from calib_nodes.sensors.stamps import SECOND_NS
from calib_nodes.text.headers import NANOSECONDS, known_unit
from calib_nodes.text.tables import Table, read_table

# A pause this long, and this many times the usual step, is lost tracking.
MIN_GAP_S = 1.0
MIN_GAP_STEPS = 10
QUATERNION_TOLERANCE = 0.05
# Stamps above each of these are in that unit: nanoseconds, microseconds, milliseconds.
STAMP_UNITS_NS = ((1e17, 1), (1e14, 10**3), (1e11, 10**6), (-np.inf, SECOND_NS))
MAX_POSITION_M = 1e9
# What a column's name tells, besides the axis with which it ends.
QUATERNION = re.compile("^[qor](?!dom|obot)|orientation|rotation|quat")
RATE = re.compile("^[vwab]_?[xyz]$|^[vwb]_|vel|twist|acc|sigma|std|cov")
INDEX_NAMES = ("index", "idx", "row", "key")


def read_tum(path: Path, notes: list[str] | None = None) -> list[Trajectory]:
    """The file's unbroken tracks, in order of time. `notes` is told of rows that are left out."""
    return tum_tracks(read_table(path), path, [] if notes is None else notes)


def unknown_rows(table: Table, known: Array) -> list[str]:
    """A note on the rows that are not `known`, if there are any."""
    return [
        f"{np.count_nonzero(~known)} of the {len(known)} rows of {table.path} have no valid stamp"
        f" or pose, and were left out. The first is line {table.lines[row]}."
        for row in np.flatnonzero(~known)[:1]
    ]


def tum_tracks(table: Table, path: Path, notes: list[str]) -> list[Trajectory]:
    order = _column_order(table)
    values, scales = table.numbers(order), table.scales(order[1:4])
    values[:, 1:4] *= 1.0 if scales is None else scales
    # SLAM systems write NaN or zeros while they are lost.
    known = np.asarray(np.isfinite(values).all(axis=1) & values[:, 4:].any(axis=1))
    values = values[known]
    notes += unknown_rows(table, known)
    if (np.abs(values[:, 1:]) > MAX_POSITION_M).any() or (
        np.abs(np.linalg.norm(values[:, 4:], axis=1) - 1) > QUATERNION_TOLERANCE
    ).any():
        raise InputError(
            f"{path} has rows that are not a pose: the columns must be seconds x y z qx qy qz qw, "
            "with a unit quaternion"
        )
    T_world_sensor = (
        pose(quaternion_matrix(values[:, 4:]), values[:, 1:4]) if len(values) else values
    )
    return tracks_of(table_stamps_ns(table, order[0], known, path), T_world_sensor, path)


def tracks_of(stamps_ns: Array, T_world_sensor: Array, source: object) -> list[Trajectory]:
    steps_ns = np.diff(np.unique(stamps_ns))
    gap_ns = (
        max(MIN_GAP_S * SECOND_NS, MIN_GAP_STEPS * float(np.median(steps_ns)))
        if len(steps_ns)
        else 0
    )
    tracks = split_at_gaps(stamps_ns, T_world_sensor, gap_ns)
    if not tracks:
        raise InputError(f"{source} has fewer than two poses at different times: give a whole path")
    return tracks


def _column_order(table: Table) -> list[int]:
    """By the header where there is one: it may put the quaternion's w first, or add columns."""
    width, names = table.values.shape[1], table.names
    found = [_columns_of(names, axis, rotation=False) for axis in "xyz"]
    found += [_columns_of(names, axis, rotation=True) for axis in "xyzw"]
    if all(found):
        columns = [matches[0] for matches in found]
        rest = [column for column in range(width) if column not in columns]
        time = rest[0] if len(rest) == 1 else time_column(names)
        if time is not None and len(set(columns)) == 7:
            return [time, *columns]
    misplaced = any(matches and matches[0] != k for k, matches in enumerate(found, 1))
    if misplaced or (width != 8 and not (width == 9 and table.starts_with_counter)):
        header = f" ({', '.join(names):.150})" if names else ""
        raise InputError(
            f"{table.path} has {width} columns{header}, and the TUM format has these 8:"
            " seconds x y z qx qy qz qw"
        )
    return list(range(width - 8, width))


def _columns_of(names: tuple[str, ...], axis: str, rotation: bool) -> list[int]:
    ending = [k for k, name in enumerate(names) if name.endswith(axis) and name not in INDEX_NAMES]
    named = [k for k in ending if bool(QUATERNION.search(names[k])) == rotation]
    named = [k for k in named if not RATE.search(names[k])]
    return named or [k for k in ending if names[k] == "w"]


def time_column(names: tuple[str, ...]) -> int | None:
    """`rostopic echo` lists the arrival time before the header's stamp, which is the better one."""
    for pattern in ("header_stamp$", "time|stamp|^ts?$|sec"):
        for column, name in enumerate(names):
            if re.search(pattern, name):
                return column
    return None


def table_stamps_ns(table: Table, column: int, known: Array, path: Path) -> Array:
    largest = np.abs(table.values[known, column]).max(initial=0)
    stated = table.scales([column], NANOSECONDS)
    by_size = next(unit for least, unit in STAMP_UNITS_NS if largest > least)
    unit_ns = by_size if stated is None else int(stated[0])
    if largest >= 2**62 / unit_ns:
        raise InputError(f"{path} has the stamp {largest:g}: give the times in seconds")
    words = (table.dialect.number(table.cell(row, column)) for row in np.flatnonzero(known))
    stamps_ns = np.array([round(Decimal(word or 0) * unit_ns) for word in words], np.int64)
    # A ROS stamp may come as two columns.
    after = table.headings[column + 1 : column + 2]
    if unit_ns == SECOND_NS and after and "ns" in (after[0].unit, known_unit(after[0].name)):
        rest_ns = table.numbers([column + 1], known)[:, 0]
        if ((rest_ns >= 0) & (rest_ns < SECOND_NS)).all() and not (stamps_ns % SECOND_NS).any():
            stamps_ns += rest_ns.astype(np.int64)
    return stamps_ns
