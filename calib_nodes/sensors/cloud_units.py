"""Converts a cloud to metres, and detects one whose ranges cannot be in metres."""

from dataclasses import replace

import numpy as np

from calib_nodes.errors import InputError
from calib_nodes.sensors.frames import Scan
from calib_nodes.sensors.settings import AUTO
from calib_nodes.text.headers import METRES

# Bounds on a scan's median range. Only an airborne lidar exceeds FARTHEST_M.
NEAREST_M, FARTHEST_M, FARTHEST_AIRBORNE_M = 0.4, 120.0, 1500.0
# A cloud whose extent is under this fraction of its median range is in map coordinates.
MIN_EXTENT_SHARE = 0.02
UNIT_NAMES = {"mm": "millimetres", "cm": "centimetres"}


def in_metres(scan: Scan, unit: str) -> Scan:
    return scan if unit in (AUTO, "m") else replace(scan, points=scan.points * METRES[unit])


def check_metres(scan: Scan, source: object, farthest_m: float = FARTHEST_M) -> None:
    points = scan.points[:: len(scan.points) // 2000 + 1]
    if not len(points):
        return
    median = float(np.median(np.linalg.norm(points, axis=1)))
    extent = np.median(np.linalg.norm(points - np.median(points, axis=0), axis=1))
    units = [u for u in UNIT_NAMES if NEAREST_M < median * METRES[u] < FARTHEST_M]
    if median > farthest_m and extent > MIN_EXTENT_SHARE * median and units:
        readings = " or ".join(f"{UNIT_NAMES[u]} ({median * METRES[u]:.1f} m)" for u in units)
        raise InputError(
            f"{source} has a median range of {median:.0f}, which suggests {readings}: give"
            f" --cloud-unit {' or '.join(units)}, or m if it is metres (for the nodes, the setting"
            " sensors.cloud_unit)"
        )
