"""Recovers the rings and point times of a spinning lidar whose driver gives neither.

Nothing is assumed: a cloud whose directions don't lie on thin cones is left as it is.
"""

from dataclasses import replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import unit
from calib_nodes.sensors.frames import Scan

SAMPLE_POINTS = 6000
RING_GAP_RAD = np.radians(0.08)
RING_COUNTS = (4, 256)
MIN_RING_POINTS = 8
# Raw rings are at most this thick. Deskewing smears them as soon as the lidar moves.
THICKEST_RAD, SMEARED_RAD = np.radians(0.08), np.radians(0.01)
SCANS_BETWEEN_TRIES = 20
USUAL_PERIOD_S, PERIOD_RANGE_S = 0.1, (0.04, 0.21)


class SpinRecovery:
    """Recovers rings and times for one lidar. A ring keeps its number from scan to scan."""

    def __init__(self, with_times: bool, stamp_share: float = 1.0) -> None:
        """`stamp_share` is the fraction of the sweep that has passed at a scan's stamp."""
        self._with_times, self._stamp_share = with_times, stamp_share
        self._axis: Array | None = None
        self._elevations = np.zeros(0)
        self._thinnest_rad, self._deskewed = np.inf, False
        self._scans = 0
        self._stamps_ns: list[int] = []

    def complete(self, scan: Scan) -> Scan:
        wants_times = self._with_times and scan.time_s is None
        if (scan.ring is not None and not wants_times) or len(scan.points) < 100:
            return scan
        self._stamps_ns = [*self._stamps_ns[-10:], scan.stamp_ns]
        if self._axis is None and (self._scans % SCANS_BETWEEN_TRIES == 0 or not self._with_times):
            self._axis = _spin_axis(scan.points)
        self._scans += 1
        if self._axis is None:
            return scan
        cones = _cones(scan.points, self._axis)
        thickness_rad = THICKEST_RAD if cones is None else cones[1]
        self._thinnest_rad = min(self._thinnest_rad, thickness_rad)
        self._deskewed |= thickness_rad > 4 * self._thinnest_rad + SMEARED_RAD
        ring = scan.ring
        if ring is None and cones is not None:
            ring = self._rings(scan.points, self._axis, cones[0])
        if wants_times and ring is not None and not self._deskewed:
            shares = _shares_of_turn(scan.points, ring, self._axis)
            return replace(scan, ring=ring, time_s=(shares - self._stamp_share) * self.period_s)
        return replace(scan, ring=ring)

    @property
    def period_s(self) -> float:
        steps_s = np.diff(self._stamps_ns) / 1e9
        steps_s = steps_s[(steps_s > PERIOD_RANGE_S[0]) & (steps_s < PERIOD_RANGE_S[1])]
        # The lower quartile, since dropped scans make long steps.
        return float(np.quantile(steps_s, 0.25)) if len(steps_s) > 2 else USUAL_PERIOD_S

    def _rings(self, points: Array, axis: Array, found: Array) -> Array:
        gaps = np.abs(found[:, None] - self._elevations).min(axis=1, initial=np.inf)
        self._elevations = np.append(self._elevations, found[gaps > np.diff(found).min() / 2])
        order = np.argsort(self._elevations)
        borders = (self._elevations[order][1:] + self._elevations[order][:-1]) / 2
        return order[np.searchsorted(np.sin(borders), unit(points) @ axis)].astype(np.int32)


def _cones(points: Array, axis: Array) -> tuple[Array, float] | None:
    """The rings' elevations and their thickness, judged on far points, where offsets are small."""
    sample = points[np.random.default_rng(0).integers(len(points), size=SAMPLE_POINTS)]
    ranges = np.linalg.norm(sample, axis=1)
    far = ranges > min(np.median(ranges) / 2, 3.0)
    elevations = np.sort(np.arcsin((sample[far] @ axis / ranges[far]).clip(-1, 1)))
    groups = np.split(elevations, np.flatnonzero(np.diff(elevations) > RING_GAP_RAD) + 1)
    rings = [group for group in groups if len(group) >= MIN_RING_POINTS]
    if not RING_COUNTS[0] <= len(rings) <= RING_COUNTS[1]:
        return None
    centres = np.array([ring[len(ring) // 2] for ring in rings])
    offsets = np.abs(np.concatenate([r - c for r, c in zip(rings, centres, strict=True)]))
    thickness_rad = float(np.quantile(offsets, 0.8))
    thin = thickness_rad < min(THICKEST_RAD, np.median(np.diff(centres)) / 10)
    return (centres, thickness_rad) if thin and len(offsets) > 0.9 * len(elevations) else None


def _spin_axis(points: Array) -> Array | None:
    """z if the rings fit it, or else the axis perpendicular to steps between neighbouring rays."""
    if _cones(points, np.eye(3)[2]) is not None:
        return np.eye(3)[2]
    # Imported here because few lidars get this far, so an odometry node need not load scipy.
    from scipy.spatial import cKDTree

    rays = np.unique(unit(points[:300_000]).round(5), axis=0)
    if len(rays) < 100:
        return None
    some = rays[:: len(rays) // SAMPLE_POINTS + 1]
    steps = unit(rays[cKDTree(rays).query(some, 2)[1][:, 1]] - some)
    weights = np.ones(len(steps))
    for _ in range(8):
        axis = np.linalg.eigh(steps.T @ (steps * weights[:, None]))[1][:, 0]
        weights = 1 / (1 + (steps @ axis / 0.02) ** 2) ** 2
    axis = axis if axis[2] >= 0 else -axis
    return axis if _cones(points, axis) is not None else None


def _shares_of_turn(points: Array, ring: Array, axis: Array) -> Array:
    """Each point's fraction of the turn. The points' order shows its start and its direction."""
    across = unit(np.cross(axis, [0.0, 1.0, 0.0] if abs(axis[1]) < 0.9 else [0.0, 0.0, 1.0]))
    turns = np.arctan2(points @ np.cross(axis, across), points @ across) / (2 * np.pi)
    steps = (np.diff(turns[ring == np.bincount(ring).argmax()]) + 0.5) % 1 - 0.5
    # Ignore the zero step between two returns of one beam.
    steps = steps[np.abs(steps) > 1e-6]
    if len(steps) < 10 or np.median(np.abs(steps)) > 0.02:
        # The points are not in order. Assume a clockwise turn from the back, as most lidars make.
        return -turns % 1
    shares = np.sign(np.median(steps)) * (turns - turns[0]) % 1
    places = np.linspace(0, 1, len(shares))
    if np.median(np.abs(shares - places)) < 0.15:
        # The points are in firing order. Unwrap beams that point just across the turn's start.
        shares += np.round(places - shares) * (np.abs(places - shares) > 0.85)
    return shares
