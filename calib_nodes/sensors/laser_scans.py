"""A 2D lidar's scans: sensor_msgs/LaserScan, and clouds that lie in their own x-y plane.

Such a `Scan` has z = 0 exactly, and all later code knows a 2D lidar by that.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from calib_nodes.errors import InputError
from calib_nodes.sensors.frames import Scan
from calib_nodes.sensors.limits import check_point_count

LASER_SCAN = "sensor_msgs/msg/LaserScan"
# No 2D lidar takes longer over one sweep. A driver that says so has the wrong unit.
LONGEST_SWEEP_S = 1.0
# A cloud's z is rounding, and no measurement, if it is under this share of its x and y.
ROUNDING_SHARE = 1e-5


def laser_scan(message: Any, stamp_ns: int, frame: str, topic: str) -> Scan:
    """The stamp is the first beam's. Without a `time_increment`, all beams share that instant."""
    check_point_count(len(message.ranges), topic)
    ranges_m = np.asarray(message.ranges, float)
    first_rad, step_rad = float(message.angle_min), float(message.angle_increment)
    # Some drivers repeat a few beams, but none goes round twice.
    in_radians = np.isfinite(first_rad) and 0 < abs(step_rad) * len(ranges_m) < 4 * np.pi
    if len(ranges_m) and not in_radians:
        raise InputError(
            f"{topic} has {len(ranges_m)} beams from angle_min {first_rad:g}, with angle_increment"
            f" {step_rad:g}: have its driver give both in radians"
        )
    # A beam with no return is marked by infinity, NaN, zero, or a range at or past a limit.
    farthest_m = message.range_max if message.range_max > message.range_min else np.inf
    beams = np.flatnonzero((ranges_m > max(0.0, message.range_min)) & (ranges_m < farthest_m))
    angles, ranges_m = first_rad + step_rad * beams, ranges_m[beams]
    points = np.column_stack([ranges_m * np.cos(angles), ranges_m * np.sin(angles), 0 * angles])
    intensity = np.nan_to_num(np.asarray(message.intensities, np.float32), posinf=0.0, neginf=0.0)
    is_timed = 0 < abs(message.time_increment) * len(message.ranges) < LONGEST_SWEEP_S
    return Scan(
        stamp_ns,
        frame,
        points.astype(np.float32),
        intensity[beams] if len(intensity) == len(message.ranges) else None,
        time_s=(message.time_increment * beams).astype(np.float32) if is_timed else None,
    )


def flattened(scan: Scan) -> Scan:
    """With z = 0 exactly, if it differs from that by rounding alone. Any other cloud is kept."""
    for points in (scan.points[:: len(scan.points) // 16 + 1], scan.points):
        sizes = np.abs(points).max(axis=0, initial=0.0)
        if sizes[2] > ROUNDING_SHARE * sizes[:2].max():
            return scan
    return replace(scan, points=scan.points * np.array([1, 1, 0], scan.points.dtype))
