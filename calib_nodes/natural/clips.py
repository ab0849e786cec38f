"""Cuts a camera's stream into short clips of followed corners, each with the scans around it."""

from collections import deque
from dataclasses import dataclass, field, replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.natural.settings import NaturalSettings
from calib_nodes.odometry.features import FeatureTracker, shrink_for
from calib_nodes.sensors.frames import Image, Scan

MIN_STEP_S, MAX_STEP_S = 0.06, 0.45
MIN_FEATURES = 20
STANDING_PX = 0.3
# Scans from this long before a clip to its end fill the gaps between a sparse lidar's rings.
SCANS_BEFORE_S = 0.45
MAX_WAITING_SCANS = 40


@dataclass(frozen=True, eq=False)
class Clip:
    """Each corner as a ray in the first image, and in the last one that showed it."""

    # Dropped from most clips once they are placed: only a few are ever shown.
    image: Image | None
    intrinsics: Intrinsics
    stamps_ns: Array
    first_rays: Array
    last_rays: Array
    # Indexes `stamps_ns`.
    last_frames: Array
    pixel_rad: float
    scans: tuple[Scan, ...] = ()


@dataclass(eq=False)
class _Following:
    image: Image
    tracker: FeatureTracker
    shrink: int
    first_px: Array
    last_px: Array
    last_frames: Array
    # The last step's flow, from which the next starts.
    flow_px_s: Array
    stamps_ns: list[int] = field(default_factory=list)


class ClipCollector:
    def __init__(self, camera: str, settings: NaturalSettings) -> None:
        self.camera, self.settings = camera, settings
        self.time_offset_s = 0.0
        self._scans: deque[Scan] = deque(maxlen=MAX_WAITING_SCANS)
        self._following: _Following | None = None
        self._rested_ns = 0

    def add(self, frame: Scan | Image) -> Clip | None:
        if isinstance(frame, Scan):
            self._scans.append(frame)
            while abs(frame.stamp_ns - self._scans[0].stamp_ns) > 2e9:
                self._scans.popleft()
            return None
        if frame.frame != self.camera:
            return None
        following = self._following
        if following is None:
            if not 0 <= (frame.stamp_ns - self._rested_ns) / 1e9 < self.settings.pause_s:
                self._begin(frame)
            return None
        step_s = (frame.stamp_ns - following.stamps_ns[-1]) / 1e9
        if 0 <= step_s < MIN_STEP_S:
            return None
        going = 0 < step_s < MAX_STEP_S and _follow(following, frame, step_s)
        lasted_s = (frame.stamp_ns - following.stamps_ns[0]) / 1e9
        if going and lasted_s < self.settings.clip_s - step_s / 2:
            return None
        self._following, self._rested_ns = None, frame.stamp_ns
        if not self.settings.pause_s and going:
            self._begin(frame)
        return self._clip(following) if going else None

    def _begin(self, image: Image) -> None:
        shrink = shrink_for(image.intrinsics.width, self.settings.image_width_px)
        tracker = FeatureTracker(self.settings.features, check_back=True)
        tracker.track(image.pixels.gray(shrink))
        pixels = tracker.replenish().pixels
        frames, flow = np.zeros(len(pixels), int), np.zeros_like(pixels)
        self._following = _Following(
            image, tracker, shrink, pixels, pixels.copy(), frames, flow, [image.stamp_ns]
        )

    def _clip(self, following: _Following) -> Clip:
        lens = following.image.intrinsics.shrunk(following.shrink)
        kept, stamps_ns = following.last_frames > 0, np.array(following.stamps_ns)
        clip = Clip(
            following.image,
            following.image.intrinsics,
            stamps_ns,
            lens.unproject(following.first_px[kept]),
            lens.unproject(following.last_px[kept]),
            following.last_frames[kept],
            1 / lens.focal_px,
        )
        first_ns, last_ns = stamps_ns[[0, -1]] + round(self.time_offset_s * 1e9)
        near = [s for s in self._scans if first_ns - SCANS_BEFORE_S * 1e9 < s.stamp_ns < last_ns]
        return replace(clip, scans=tuple(sorted(near, key=lambda s: abs(s.stamp_ns - first_ns))))


def _follow(following: _Following, image: Image, step_s: float) -> bool:
    """False if the camera stands, or shows too little."""
    before = following.tracker.features
    guess_px = before.pixels + following.flow_px_s[before.ids] * step_s
    found = following.tracker.track(image.pixels.gray(following.shrink), guess_px)
    if len(found.ids) < MIN_FEATURES:
        return False
    flow_px = found.pixels - following.last_px[found.ids]
    following.flow_px_s[found.ids] = flow_px / step_s
    following.last_px[found.ids] = found.pixels
    following.last_frames[found.ids] = len(following.stamps_ns)
    following.stamps_ns.append(image.stamp_ns)
    return bool(np.median(np.linalg.norm(flow_px, axis=1)) > STANDING_PX)
