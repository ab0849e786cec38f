"""Averages the returns that came from one direction, so that noise falls and edges stay."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calib_nodes.arrays import Array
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
    """One point for each cell of directions, ring and surface; and each old point's new index."""
    ranges = np.sqrt(np.einsum("ij,ij->i", scan.points, scan.points))
    side = 2 * int(1 / cell_rad) + 3
    cells = ((scan.points / ranges[:, None] + 1) / cell_rad).astype(np.int64)
    keys = (cells[:, 0] * side + cells[:, 1]) * side + cells[:, 2]
    if scan.ring is not None:
        keys += scan.ring.astype(np.int64) * side**3
    cell = np.unique(keys, return_inverse=True)[1]
    weights = np.ones(len(ranges)) if scan.count is None else scan.count.astype(float)

    def mean(values: Array, index: Array) -> Array:
        return np.bincount(index, weights * values) / np.bincount(index, weights)

    mean_range = mean(ranges, cell)
    beyond = ranges - mean_range[cell]
    straddles = np.sqrt(mean(beyond**2, cell)) > ONE_SURFACE_M + ONE_SURFACE_SHARE * mean_range
    halves = 2 * cell + (straddles[cell] & (beyond > 0))
    index = (np.cumsum(np.bincount(halves) > 0) - 1)[halves]

    pooled = replace(
        scan,
        points=np.stack([mean(column, index) for column in scan.points.T], 1).astype(np.float32),
        intensity=None if scan.intensity is None else mean(scan.intensity, index).astype("f4"),
        ring=None if scan.ring is None else np.rint(mean(scan.ring, index)).astype(np.int32),
        time_s=None,
        count=np.bincount(index, weights).astype(np.float32),
    )
    return pooled, index
