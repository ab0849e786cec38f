"""Trajectories in the TUM format: `seconds x y z qx qy qz qw` on each line."""

from decimal import Decimal
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from calib_nodes.arrays import Array
from calib_nodes.errors import InputError
from calib_nodes.geometry.poses import pose
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.sensors.stamps import SECOND_NS
from calib_nodes.text import Table, read_table

# A pause this long, and this many times the usual step, is lost tracking.
MIN_GAP_S = 1.0
MIN_GAP_STEPS = 10
QUATERNION_TOLERANCE = 0.05
# Stamps above each of these are in that unit: nanoseconds, microseconds, milliseconds.
STAMP_UNITS_NS = ((1e17, 1), (1e14, 10**3), (1e11, 10**6), (-np.inf, SECOND_NS))
MAX_POSITION_M = 1e9


def read_tum(path: Path) -> list[Trajectory]:
    """The file's unbroken tracks, in order of time."""
    table = read_table(path)
    if table.values.shape[1] != 8:
        raise InputError(
            f"{path} has {table.values.shape[1]} columns, and the TUM format has 8:"
            " seconds x y z qx qy qz qw"
        )
    order = _column_order(table.names)
    values = table.values[:, order]
    # SLAM systems write NaN or zeros while they are lost.
    known = np.asarray(np.isfinite(values).all(axis=1) & values[:, 4:].any(axis=1))
    values = values[known]
    if (np.abs(values[:, 1:]) > MAX_POSITION_M).any() or (
        np.abs(np.linalg.norm(values[:, 4:], axis=1) - 1) > QUATERNION_TOLERANCE
    ).any():
        raise InputError(
            f"{path} has rows that are no pose: the columns must be seconds x y z qx qy qz qw,"
            " with a unit quaternion"
        )
    stamps_ns, first = np.unique(_stamps_ns(table, order[0], known, path), return_index=True)
    tracks = _tracks(stamps_ns, values[first]) if len(first) > 1 else []
    if not tracks:
        raise InputError(f"{path} has fewer than two poses at different times: give a whole path")
    return tracks


def _column_order(names: tuple[str, ...]) -> list[int]:
    """A header may put the columns in another order, most often the quaternion's w first."""

    def find(axis: str, turning: bool) -> list[int]:
        return [
            index
            for index, name in enumerate(names)
            if name.endswith(axis) and name.startswith(("q", "o", "r")) == turning
        ]

    found = [find(axis, False) for axis in "xyz"] + [find(axis, True) for axis in "xyzw"]
    if any(len(matches) != 1 for matches in found):
        return list(range(8))
    columns = [matches[0] for matches in found]
    return [*(set(range(8)) - set(columns)), *columns]


def _stamps_ns(table: Table, column: int, known: Array, path: Path) -> Array:
    largest = np.abs(table.values[known, column]).max(initial=0)
    unit_ns = next(unit for least, unit in STAMP_UNITS_NS if largest > least)
    if largest >= 2**62 / unit_ns:
        raise InputError(f"{path} has the stamp {largest:g}: give the first column in seconds")
    words = (table.rows[row].split()[column] for row in np.flatnonzero(known))
    return np.array([round(Decimal(word) * unit_ns) for word in words], np.int64)


def _tracks(stamps_ns: Array, values: Array) -> list[Trajectory]:
    T_world_sensor = pose(Rotation.from_quat(values[:, 4:]).as_matrix(), values[:, 1:4])
    steps_ns = np.diff(stamps_ns)
    gaps = steps_ns > max(MIN_GAP_S * SECOND_NS, MIN_GAP_STEPS * float(np.median(steps_ns)))
    pieces = np.split(np.arange(len(stamps_ns)), np.flatnonzero(gaps) + 1)
    return [Trajectory(stamps_ns[rows], T_world_sensor[rows]) for rows in pieces if len(rows) > 1]
