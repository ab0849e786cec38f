"""Cuts a camera's stream into short clips of followed corners, each with the scans around it."""

from collections import deque
from dataclasses import dataclass

import cv2
import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.poses import kabsch, transform
from calib_nodes.methods.scene.patches import LATER_REACH_PX, TEMPLATE_REACH_PX, Patches
from calib_nodes.methods.scene.settings import NaturalSettings
from calib_nodes.odometry.features import FeatureTracker, shrink_for
from calib_nodes.rig.camera_model import CameraModel
from calib_nodes.rig.estimate import Estimate
from calib_nodes.sensors.frames import Image, Scan

MIN_STEP_S, MAX_STEP_S = 0.085, 0.45
MIN_FEATURES = 20
# The patches of one clip lie in one picture, which OpenCV limits to 32767 rows.
MAX_FEATURES = 900
CORNER_QUALITY = 0.0005
STANDING_PX, REST_S = 0.3, 0.3
# Scans from this long before a clip to its end fill the gaps between a sparse lidar's rings.
SCANS_BEFORE_S, KEPT_SCANS_S = 0.45, 2.0
KEPT_SHARE, ENOUGH_PARALLAX_RAD = 0.65, np.radians(2.5)
COVERAGE_CELL_RAD = np.radians(1.2)


@dataclass(frozen=True, eq=False)
class Clip:
    """The corners that were followed from one image to a later one."""

    # Dropped from most clips once they are placed: only a few are ever shown.
    image: Image | None
    # Of the shrunk images in which the corners were followed.
    camera: CameraModel
    # Of the first image and the last.
    stamps_ns: Array
    first: Patches
    last: Patches
    last_px: Array
    # Of `last_px`. None until `patches` has measured it; infinite where that failed.
    covariances_px: Array | None = None
    scans: tuple[Scan, ...] = ()


class ClipCollector:
    def __init__(self, camera: str, settings: NaturalSettings, guess: Estimate) -> None:
        self.camera, self.settings, self.guess = camera, settings, guess
        # False where the lidar looks elsewhere, and the corners get their depth from its map.
        self.in_lidar_view = True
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
        if going and lasted_s < self.settings.clip_s - step_s / 2 and not following.is_complete:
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
        masked = sure and self.in_lidar_view
        covered = coverage(self._scans[-1], self.guess.T_target_source, lens) if masked else None
        count = min(self.settings.features, MAX_FEATURES)
        self._following = _Following(image, shrink, lens, count, covered)


class _Following:
    def __init__(
        self, image: Image, shrink: int, lens: Intrinsics, count: int, covered: Array | None
    ) -> None:
        self._image, self._shrink, self._lens = image, shrink, lens
        self.stamps_ns = [image.stamp_ns]
        self._tracker = FeatureTracker(count, CORNER_QUALITY, candidates=1)
        self._first_gray = self._last_gray = image.pixels.gray(shrink)
        self._tracker.track(self._first_gray)
        self._first_px = self._tracker.replenish(covered).pixels
        self._last_px, self._flow_px_s = self._first_px.copy(), np.zeros_like(self._first_px)

    @property
    def is_complete(self) -> bool:
        """In a quick turn or at speed, a clip ends before its corners are lost or distorted."""
        ids = self._tracker.features.ids
        first, last = (self._lens.unproject(px[ids]) for px in (self._first_px, self._last_px))
        parallax_rad = np.linalg.norm(first @ kabsch(last, first).T - last, axis=1)
        enough = len(self.stamps_ns) > 2 and np.quantile(parallax_rad, 0.8) > ENOUGH_PARALLAX_RAD
        return bool(enough) or len(ids) < KEPT_SHARE * len(self._first_px)

    def follow(self, image: Image, step_s: float) -> bool:
        """False if the camera stands, or shows too little."""
        before = self._tracker.features
        self._last_gray = image.pixels.gray(self._shrink)
        guess_px = before.pixels + self._flow_px_s[before.ids] * step_s
        found = self._tracker.track(self._last_gray, guess_px)
        if len(found.ids) < MIN_FEATURES:
            return False
        flow_px = found.pixels - self._last_px[found.ids]
        self._flow_px_s[found.ids], self._last_px[found.ids] = flow_px / step_s, found.pixels
        self.stamps_ns.append(image.stamp_ns)
        return bool(np.median(np.linalg.norm(flow_px, axis=1)) > STANDING_PX)

    def clip(self, scans: tuple[Scan, ...]) -> Clip:
        found = self._tracker.features
        first = Patches.cut(self._first_gray, self._first_px[found.ids], TEMPLATE_REACH_PX + 1)
        last = Patches.cut(self._last_gray, found.pixels, LATER_REACH_PX)
        stamps_ns, camera = np.array(self.stamps_ns)[[0, -1]], CameraModel(self._lens)
        return Clip(self._image, camera, stamps_ns, first, last, found.pixels, scans=scans)


def coverage(scan: Scan, T_camera_lidar: Array, lens: Intrinsics) -> Array:
    """A coarse mask of where the lidar sees. Corners elsewhere would have no depth."""
    points = transform(T_camera_lidar, scan.points[:: len(scan.points) // 20_000 + 1])
    pixels, seen = lens.project_visible(points[points[:, 2] > 0])
    cell_px = COVERAGE_CELL_RAD * lens.focal_px
    mask = np.zeros((round(lens.height / cell_px), round(lens.width / cell_px)), np.uint8)
    columns, rows = (pixels[seen] * mask.shape[::-1] / (lens.width, lens.height)).astype(int).T
    mask[rows, columns] = 255
    return cv2.morphologyEx(mask, cv2.MORPH_CLOSE, np.ones((5, 5), np.uint8))
