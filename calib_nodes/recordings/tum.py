"""Trajectories in the TUM format: `seconds x y z qx qy qz qw` on each line."""

from decimal import Decimal
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from calib_nodes.arrays import Array
from calib_nodes.errors import InputError
from calib_nodes.geometry.poses import pose
from calib_nodes.geometry.trajectory import Trajectory, split_at_gaps
from calib_nodes.sensors.stamps import SECOND_NS
from calib_nodes.text.tables import Table, read_table

# A pause this long, and this many times the usual step, is lost tracking.
MIN_GAP_S = 1.0
MIN_GAP_STEPS = 10
QUATERNION_TOLERANCE = 0.05
# Stamps above each of these are in that unit: nanoseconds, microseconds, milliseconds.
STAMP_UNITS_NS = ((1e17, 1), (1e14, 10**3), (1e11, 10**6), (-np.inf, SECOND_NS))
MAX_POSITION_M = 1e9


def read_tum(path: Path) -> list[Trajectory]:
    """The file's unbroken tracks, in order of time."""
    return tum_tracks(read_table(path), path)


def tum_tracks(table: Table, path: Path) -> list[Trajectory]:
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
    T_world_sensor = (
        pose(Rotation.from_quat(values[:, 4:]).as_matrix(), values[:, 1:4])
        if len(values)
        else values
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


def table_stamps_ns(table: Table, column: int, known: Array, path: Path) -> Array:
    largest = np.abs(table.values[known, column]).max(initial=0)
    unit_ns = next(unit for least, unit in STAMP_UNITS_NS if largest > least)
    if largest >= 2**62 / unit_ns:
        raise InputError(f"{path} has the stamp {largest:g}: give the first column in seconds")
    words = (table.rows[row].split()[column] for row in np.flatnonzero(known))
    return np.array([round(Decimal(word) * unit_ns) for word in words], np.int64)
