"""Follows corners through quick turns, and drops those that prove to be only noise."""

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.camera import ROUGH, Intrinsics
from calib_nodes.geometry.poses import kabsch, lengths, rotation_matrix, rotation_vector
from calib_nodes.odometry.features import Features, FeatureTracker

MIN_FEATURES, STANDING_PX = 20, 0.3
# A patch correlates by 0.7 with its next image where it changes by this share of its contrast.
MAX_MISMATCH = 0.65
TURN_SAMPLE = 60


class Follower:
    def __init__(self) -> None:
        self.restart(np.zeros((0, 0), np.uint8), 0)

    def restart(self, gray: Array, stamp_ns: int) -> None:
        self.gray, self.stamp_ns = gray, stamp_ns
        self._tracker = FeatureTracker()
        self._tracker.track(gray)
        self._turn_rad_s, self._flow_px_s = np.zeros(3), np.zeros((0, 2))
        # Of the corners that have not been followed yet, which come last.
        self._contrasts = np.zeros(0)

    @property
    def features(self) -> Features:
        return self._tracker.features

    @property
    def flow_px_s(self) -> float:
        """Of all but the fastest corners. It is infinite until a step has been made."""
        speeds = lengths(self._flow_px_s)
        return float(np.sort(speeds)[4 * len(speeds) // 5]) if len(speeds) else np.inf

    def add(self, pixels: Array, contrasts: Array) -> int:
        """Corners of the latest image, with their patches' RMS. Returns the first one's id."""
        first_id, self._contrasts = self._tracker.next_id, contrasts
        self._tracker.add(pixels)
        return first_id

    def drop(self, ids: Array) -> None:
        kept = ~np.isin(self.features.ids, ids)
        self._tracker.keep(kept)
        self._flow_px_s = self._flow_px_s[kept]

    def follow(self, gray: Array, stamp_ns: int, lens: Intrinsics) -> bool:
        """False if the camera stands, or shows too little."""
        before, old, step_s = self.features, len(self._flow_px_s), (stamp_ns - self.stamp_ns) / 1e9
        # A new corner has no flow of its own yet, and a turn may take it out of the flow's reach.
        guess_px = before.pixels[:old] + self._flow_px_s * step_s
        if len(before.ids) > old:
            R = rotation_matrix(self._turn_rad_s * step_s)
            turned = lens.project(lens.unproject(before.pixels[old:], ROUGH) @ R.T)
            guess_px = np.vstack([guess_px, turned])
        rows = np.searchsorted(before.ids, self._tracker.track(gray, guess_px).ids)
        limits = np.append(np.full(old, np.inf), MAX_MISMATCH * self._contrasts)
        kept = self._tracker.mismatches < limits[rows]
        ends_px = np.array([before.pixels[rows[kept]], self._tracker.keep(kept).pixels])
        self.gray, self.stamp_ns, self._contrasts = gray, stamp_ns, np.zeros(0)
        self._flow_px_s = (ends_px[1] - ends_px[0]) / step_s
        if kept.sum() < MIN_FEATURES:
            return False
        first, last = lens.unproject(ends_px[:, :: kept.sum() // TURN_SAMPLE + 1], ROUGH)
        self._turn_rad_s = rotation_vector(kabsch(last, first)) / step_s
        return bool(np.median(lengths(self._flow_px_s)) * step_s > STANDING_PX)
