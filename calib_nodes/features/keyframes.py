"""A lidar's scans from places along a drive, thinned: together they are its map."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import error_deg_m, lengths
from calib_nodes.geometry.trajectory import Trajectory, covering
from calib_nodes.sensors.frames import Scan

KEPT_RETURNS, MAX_KEYFRAMES = 12_000, 160
RANGES_M = (0.8, 60.0)
# A scan is taken once this long has passed, and the lidar has moved or turned this far.
STEP_S, STEP_M, STEP_DEG = 0.55, 0.15, 8.0
# A path must reach this far from a scan's stamp, each way, to cover its sweep.
SWEEP_NS = np.array([-(10**8), 10**8])


class Keyframes:
    def __init__(self) -> None:
        # The returns of each are in random order, so that its first so many are a fair sample.
        self.scans: list[Scan] = []
        self._step_s = STEP_S
        self._T_last: Array | None = None

    def add(self, scan: Scan, tracks: Sequence[Trajectory]) -> None:
        """When the store is full, every other scan goes, and from then on fewer are taken."""
        if self.scans and abs(scan.stamp_ns - self.scans[-1].stamp_ns) < self._step_s * 1e9:
            return
        track = covering(tracks, scan.stamp_ns + SWEEP_NS)
        T = None if track is None else track.at(np.array([scan.stamp_ns]))[0]
        if T is not None and self._T_last is not None and is_same_place(T, self._T_last):
            return
        kept = [*self.scans, sampled(scan, KEPT_RETURNS)]
        if len(kept) > MAX_KEYFRAMES:
            kept, self._step_s = kept[::2], 2 * self._step_s
        self.scans, self._T_last = kept, T


def is_same_place(T: Array, other: Array) -> bool:
    return bool((np.array(error_deg_m(T, other)) < (STEP_DEG, STEP_M)).all())


def sampled(scan: Scan, count: int) -> Scan:
    ranges_m = lengths(scan.points)
    usable = np.flatnonzero((ranges_m > RANGES_M[0]) & (ranges_m < RANGES_M[1]))
    chosen = scan.select(np.random.default_rng(scan.stamp_ns % 2**32).permutation(usable)[:count])
    return replace(chosen, points=chosen.points.astype(np.float32))
