"""The time offset of a stationary rig, from when each sensor sees the board move.

A network camera's images can arrive seconds late and be stamped on arrival. A stop's scans would
then show the board's next pose.
"""

from collections import deque
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic
from calib_nodes.geometry.poses import lengths
from calib_nodes.sensors.frames import Scan

STEP_NS, REACH_NS, KEPT_PROBES = 100_000_000, 30_000_000_000, 1000
SCAN_EVERY_NS, MAX_POINTS = 180_000_000, 30_000
# The sphere of directions is cut into cells of about 2°, by azimuth and the sine of the elevation.
COLUMNS, ROWS = 180, 60
# A cell has changed if its nearest return moves by this share of its range.
MOVED_SHARE = 0.05
# An offset is accepted after this many movements, if its correlation is this high and exceeds that
# of the assumed offset by MIN_GAIN.
MIN_MOVEMENTS, MIN_CORRELATION, MIN_GAIN = 3, 0.6, 0.25
LAGGING = Diagnostic(
    "images_lag",
    "The images show each movement {:.1f} s {} than the clouds do, by their stamps, and the stops "
    "were paired accordingly. A network camera is often late: have its driver stamp the exposure.",
)


class SceneLag:
    def __init__(self) -> None:
        # For each sampled frame, its stamp and how much has changed since the sample before.
        self._images: deque[tuple[int, float]] = deque(maxlen=KEPT_PROBES)
        self._scans: deque[tuple[int, float]] = deque(maxlen=KEPT_PROBES)
        self._nearest: Array | None = None

    def add_image(self, stamp_ns: int, has_changed: bool) -> None:
        if self._images and stamp_ns < self._images[-1][0]:
            self._images.clear()
        self._images.append((stamp_ns, float(has_changed and bool(self._images))))

    def add_scan(self, scan: Scan) -> None:
        if self._scans and scan.stamp_ns < self._scans[-1][0]:
            self._scans.clear()
        if self._scans and scan.stamp_ns - self._scans[-1][0] < SCAN_EVERY_NS:
            return
        before, self._nearest = self._nearest, _nearest_ranges(scan)
        if before is not None:
            both = (before > 0) & (self._nearest > 0)
            moved = np.abs(self._nearest - before) > MOVED_SHARE * before
            # The square root keeps a person who passes close by from dominating the correlation.
            self._scans.append((scan.stamp_ns, np.sqrt((moved & both).sum() / max(both.sum(), 1))))

    def offset_s(self, assumed_s: float) -> float | None:
        """`t_lidar - t_camera`, or None unless it fits clearly better than `assumed_s`."""
        images, scans = list(self._images), list(self._scans)
        starts = sum(b[1] > a[1] for a, b in pairwise(images))
        if starts < MIN_MOVEMENTS or not scans:
            return None
        last_ns = images[-1][0]
        first_ns = max(images[0][0], last_ns - 2 * KEPT_PROBES * STEP_NS)
        wider_ns = np.arange(first_ns - REACH_NS, last_ns + REACH_NS, STEP_NS)
        reach = REACH_NS // STEP_NS
        seen = _centred(_sampled(images, wider_ns[reach:-reach]))
        shifted = sliding_window_view(_sampled(scans, wider_ns + round(assumed_s * 1e9)), len(seen))
        correlations = _centred(shifted) @ seen
        best = int(correlations.argmax())
        if correlations[best] < max(MIN_CORRELATION, correlations[reach] + MIN_GAIN):
            return None
        return assumed_s + (best - reach) * STEP_NS / 1e9


def lagging(offset_s: float) -> Diagnostic:
    return LAGGING.filled(abs(offset_s), "later" if offset_s < 0 else "earlier")


def _nearest_ranges(scan: Scan) -> Array:
    """The nearest range in each direction cell, or zero where the cell has no return."""
    points = scan.sampled(MAX_POINTS).points
    ranges = lengths(points)
    columns = ((np.arctan2(points[:, 1], points[:, 0]) / np.pi + 1) / 2 * COLUMNS).astype(int)
    rows = ((points[:, 2] / ranges + 1) / 2 * ROWS).astype(int)
    nearest, order = np.zeros((ROWS + 1) * COLUMNS), np.argsort(-ranges)
    nearest[(rows * COLUMNS + columns % COLUMNS)[order]] = ranges[order]
    return nearest


def _sampled(probes: list[tuple[int, float]], stamps_ns: Array) -> Array:
    """The amount of change at each stamp.

    A probe's value holds back to the probe before it. Outside the probes' span the scene is taken
    to be still, at their lower quartile.
    """
    ends_ns, changes = (np.array(column) for column in zip(*probes, strict=True))
    places = np.searchsorted(ends_ns, stamps_ns)
    is_inside = (places > 0) & (places < len(probes))
    return np.where(
        is_inside, changes[places.clip(max=len(probes) - 1)], np.quantile(changes, 0.25)
    )


def _centred(values: Array) -> Array:
    """Normalise to zero mean and unit length along the last axis."""
    values = values - values.mean(axis=-1, keepdims=True)
    return values / (np.linalg.norm(values, axis=-1, keepdims=True) + 1e-9)
