"""Averages the returns that came from one direction, so that noise falls and edges stay."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from calib_nodes.arrays import Array, numbered, renumbered
from calib_nodes.geometry.poses import lengths
from calib_nodes.sensors.frames import Scan

# Returns in one cell whose ranges scatter by more than this lie on two surfaces.
ONE_SURFACE_M = 0.05
ONE_SURFACE_SHARE = 0.01


def join(scans: Sequence[Scan]) -> Scan:
    """All points of scans that were taken from one place."""

    def joined(name: str) -> Array | None:
        parts = [getattr(scan, name) for scan in scans]
        return None if any(part is None for part in parts) else np.concatenate(parts)

    points = np.concatenate([scan.points for scan in scans])
    return Scan(scans[0].stamp_ns, scans[0].frame, points, joined("intensity"), joined("ring"))


def pool(scan: Scan, cell_rad: float) -> tuple[Scan, Array]:
    """Average the points of each direction cell, ring and surface. Also gives their new indices."""
    ranges = lengths(scan.points)
    cell = numbered(_cell_keys(scan, ranges, cell_rad))

    def means(index: Array) -> Callable[[Array], Array]:
        totals = np.bincount(index, scan.count)
        return lambda v: np.bincount(index, v if scan.count is None else scan.count * v) / totals

    def surfaces() -> Array:
        mean = means(cell)
        mean_range = mean(ranges)
        beyond = ranges - mean_range[cell]
        straddles = np.sqrt(mean(beyond**2)) > ONE_SURFACE_M + ONE_SURFACE_SHARE * mean_range
        return renumbered(2 * cell + (straddles[cell] & (beyond > 0)))

    index = surfaces()
    mean = means(index)
    pooled = replace(
        scan,
        points=np.stack([mean(column) for column in scan.points.T], 1).astype(np.float32),
        intensity=None if scan.intensity is None else mean(scan.intensity).astype("f4"),
        ring=None if scan.ring is None else np.rint(mean(scan.ring)).astype(np.int32),
        time_s=None,
        count=np.bincount(index, scan.count).astype(np.float32),
    )
    return pooled, index


def _cell_keys(scan: Scan, ranges: Array, cell_rad: float) -> Array:
    side = 2 * int(1 / cell_rad) + 3
    keys = np.zeros(len(ranges), np.int64) if scan.ring is None else scan.ring.astype(np.int64)
    for column in scan.points.T:
        keys *= side
        keys += ((column / ranges + 1) / cell_rad).astype(np.int64)
    return keys
