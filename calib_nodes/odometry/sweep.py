"""A scan cut down to what registration needs."""

from dataclasses import dataclass

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import dots
from calib_nodes.sensors.frames import Scan

MAX_RAW_POINTS = 32_000
MAX_RANGE_M = 120.0
MIN_VOXEL_M, MAX_VOXEL_M = 0.04, 0.7
HASH_SLOTS = 1 << 17


@dataclass(frozen=True, eq=False)
class Sweep:
    """`time_s` counts from `stamp_ns`, the middle of the sweep."""

    stamp_ns: int
    points: Array
    time_s: Array


def sweep_of(scan: Scan, body_radius_m: float) -> Sweep:
    scan = scan.sampled(MAX_RAW_POINTS)
    points = np.asarray(scan.points, np.float32)
    squares = dots(points, points)
    kept = np.flatnonzero((squares > body_radius_m**2) & (squares < MAX_RANGE_M**2))
    if scan.time_s is None or not len(kept):
        return Sweep(scan.stamp_ns, points.take(kept, axis=0), np.zeros(len(kept), np.float32))
    middle_s = (float(scan.time_s.min()) + float(scan.time_s.max())) / 2
    time_s = (scan.time_s.take(kept) - middle_s).astype(np.float32)
    return Sweep(scan.stamp_ns + round(middle_s * 1e9), points.take(kept, axis=0), time_s)


def thin(sweep: Sweep, voxel_m: float) -> Sweep:
    """The mean point and time of each voxel. Hashing costs a third as much as sorting."""
    cells = np.floor(sweep.points / voxel_m).astype(np.int64)
    keys = cells[:, 0] * 73_856_093 + cells[:, 1] * 19_349_663 + cells[:, 2] * 83_492_791
    slots, order = keys & (HASH_SLOTS - 1), np.arange(len(keys))
    owners = np.empty(HASH_SLOTS, np.intp)
    owners[slots] = order
    owner = owners[slots]
    # If two voxels collide in one hash slot, one voxel's points go to a spare bin and are dropped.
    owner[keys[owner] != keys] = len(keys)
    leaders = np.flatnonzero(owner == order)
    counts = np.bincount(owner)[leaders]
    means = [
        np.bincount(owner, values)[leaders] / counts for values in (*sweep.points.T, sweep.time_s)
    ]
    return Sweep(sweep.stamp_ns, np.stack(means[:3], axis=1), means[3])


def voxel_for(sweep: Sweep, wanted_points: int) -> float:
    """The voxel size at which this sweep keeps about `wanted_points` points."""
    voxel_m = 0.25
    for _ in range(4):
        surplus = len(thin(sweep, voxel_m).points) / wanted_points
        voxel_m = float(np.clip(voxel_m * surplus**0.6, MIN_VOXEL_M, MAX_VOXEL_M))
    return voxel_m
