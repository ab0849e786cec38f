"""Cuts a camera's stream into short clips of followed corners, each with the scans around it."""

from collections import deque
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.poses import kabsch, transform
from calib_nodes.methods.scene.patches import LATER_REACH_PX, TEMPLATE_REACH_PX, Patches
from calib_nodes.methods.scene.settings import NaturalSettings
from calib_nodes.odometry.features import FeatureTracker, shrink_for
from calib_nodes.rig.estimate import Estimate
from calib_nodes.sensors.frames import Image, Scan

MIN_STEP_S, MAX_STEP_S = 0.06, 0.45
MIN_FEATURES = 20
# The patches of one clip lie in one picture, which OpenCV limits to 32767 rows.
MAX_FEATURES = 900
CORNER_QUALITY = 0.0005
STANDING_PX, REST_S = 0.3, 0.3
# Scans from this long before a clip to its end fill the gaps between a sparse lidar's rings.
SCANS_BEFORE_S, KEPT_SCANS_S = 0.45, 2.0
ENOUGH_PARALLAX_RAD = np.radians(1.3)
COVERAGE_CELL_RAD = np.radians(1.2)


@dataclass(frozen=True, eq=False)
class Clip:
    """Each corner in the first image, and in the last one that showed it."""

    # Dropped from most clips once they are placed: only a few are ever shown.
    image: Image | None
    # Of the shrunk images in which the corners were followed.
    lens: Intrinsics
    stamps_ns: Array
    first: Patches
    last: Patches
    last_px: Array
    # Indexes `stamps_ns`.
    last_frames: Array
    # Of `last_px`. None until `patches` has measured it; infinite where that failed.
    covariances_px: Array | None = None
    scans: tuple[Scan, ...] = ()

    @cached_property
    def first_rays(self) -> Array:
        return self.lens.unproject(self.first.centres_px)


class ClipCollector:
    def __init__(self, camera: str, settings: NaturalSettings, guess: Estimate) -> None:
        self.camera, self.settings, self.guess = camera, settings, guess
        self._scans: deque[Scan] = deque()
        self._following: _Following | None = None
        self._rested_ns = 0

    def add(self, frame: Scan | Image) -> Clip | None:
        if isinstance(frame, Scan):
            self._scans.append(frame)
            while abs(frame.stamp_ns - self._scans[0].stamp_ns) > KEPT_SCANS_S * 1e9:
                self._scans.popleft()
            return None
        if frame.frame != self.camera or not self._scans:
            return None
        following = self._following
        if following is None:
            if not -1 < (frame.stamp_ns - self._rested_ns) / 1e9 < self.settings.pause_s:
                self._begin(frame)
            return None
        step_s = (frame.stamp_ns - following.stamps_ns[-1]) / 1e9
        if 0 <= step_s < MIN_STEP_S:
            return None
        going = 0 < step_s < MAX_STEP_S and following.follow(frame, step_s)
        lasted_s = (frame.stamp_ns - following.stamps_ns[0]) / 1e9
        if going and lasted_s < self.settings.clip_s - step_s / 2 and not following.has_parallax:
            return None
        self._following, self._rested_ns = None, frame.stamp_ns
        if not going:
            # Seeking corners again in every image of a stop would be wasted.
            self._rested_ns += round(REST_S * 1e9)
            return None
        if not self.settings.pause_s:
            self._begin(frame)
        first_ns, last_ns = np.array(following.stamps_ns)[[0, -1]] + round(
            self.guess.time_offset_s * 1e9
        )
        near = [s for s in self._scans if first_ns - SCANS_BEFORE_S * 1e9 < s.stamp_ns < last_ns]
        return following.clip(tuple(sorted(near, key=lambda scan: abs(scan.stamp_ns - first_ns))))

    def _begin(self, image: Image) -> None:
        shrink = shrink_for(image.intrinsics.width, self.settings.image_width_px)
        lens, sure = image.intrinsics.shrunk(shrink), self.guess.sigmas[:3].max() < 0.05
        covered = _coverage(self._scans[-1], self.guess.T_target_source, lens) if sure else None
        count = min(self.settings.features, MAX_FEATURES)
        self._following = _Following(image, shrink, lens, count, covered)


class _Following:
    def __init__(
        self, image: Image, shrink: int, lens: Intrinsics, count: int, covered: Array | None
    ) -> None:
        self._image, self._shrink, self._lens = image, shrink, lens
        self.stamps_ns = [image.stamp_ns]
        self._tracker = FeatureTracker(count, CORNER_QUALITY)
        self._grays = [image.pixels.gray(shrink)]
        self._tracker.track(self._grays[0])
        self._first_px = self._tracker.replenish(covered).pixels
        self._last_px, self._flow_px_s = self._first_px.copy(), np.zeros_like(self._first_px)
        self._last_frames = np.zeros(len(self._first_px), int)

    @property
    def has_parallax(self) -> bool:
        """A fast vehicle has enough soon, and after that its near corners only get lost."""
        ids = self._tracker.features.ids
        first, last = (self._lens.unproject(px[ids]) for px in (self._first_px, self._last_px))
        left_rad = np.linalg.norm(first @ kabsch(last, first).T - last, axis=1)
        return len(self.stamps_ns) > 2 and bool(np.quantile(left_rad, 0.8) > ENOUGH_PARALLAX_RAD)

    def follow(self, image: Image, step_s: float) -> bool:
        """False if the camera stands, or shows too little."""
        before = self._tracker.features
        self._grays.append(image.pixels.gray(self._shrink))
        guess_px = before.pixels + self._flow_px_s[before.ids] * step_s
        found = self._tracker.track(self._grays[-1], guess_px)
        if len(found.ids) < MIN_FEATURES:
            return False
        flow_px = found.pixels - self._last_px[found.ids]
        self._flow_px_s[found.ids], self._last_px[found.ids] = flow_px / step_s, found.pixels
        self._last_frames[found.ids] = len(self.stamps_ns)
        self.stamps_ns.append(image.stamp_ns)
        return bool(np.median(np.linalg.norm(flow_px, axis=1)) > STANDING_PX)

    def clip(self, scans: tuple[Scan, ...]) -> Clip:
        order = np.argsort(self._last_frames, kind="stable")[np.sum(self._last_frames == 0) :]
        frames, last_px = self._last_frames[order], self._last_px[order]
        cuts = [
            Patches.cut(gray, last_px[frames == k], LATER_REACH_PX)
            for k, gray in enumerate(self._grays)
        ]
        last = Patches(np.vstack([c.centres_px for c in cuts]), np.vstack([c.values for c in cuts]))
        first = Patches.cut(self._grays[0], self._first_px[order], TEMPLATE_REACH_PX + 1)
        stamps_ns = np.array(self.stamps_ns)
        return Clip(self._image, self._lens, stamps_ns, first, last, last_px, frames, scans=scans)


def _coverage(scan: Scan, T_camera_lidar: Array, lens: Intrinsics) -> Array:
    """A coarse mask of where the lidar sees. Corners elsewhere would have no depth."""
    points = transform(T_camera_lidar, scan.points[:: len(scan.points) // 20_000 + 1])
    pixels, seen = lens.project_visible(points[points[:, 2] > 0])
    cell_px = COVERAGE_CELL_RAD * lens.focal_px
    mask = np.zeros((round(lens.height / cell_px), round(lens.width / cell_px)), np.uint8)
    columns, rows = (pixels[seen] * mask.shape[::-1] / (lens.width, lens.height)).astype(int).T
    mask[rows, columns] = 255
    return cv2.morphologyEx(mask, cv2.MORPH_CLOSE, np.ones((5, 5), np.uint8))
