"""Finds where the robot stood still, and averages each such stop into one view.

The camera alone decides: it resolves a hundredth of a degree, and the lidar is bolted to it.
"""

from collections import deque
from dataclasses import dataclass, replace

import cv2
import numpy as np

from calib_nodes.diagnostic import Diagnostic
from calib_nodes.features.pooling import join, pool
from calib_nodes.features.scene_lag import SceneLag, lagging
from calib_nodes.features.stillness import Thumbnail
from calib_nodes.sensors.frames import DecodedPixels, Image, Scan, View
from calib_nodes.setting import setting

# Every other image at 10 Hz, with a margin of 10% for stamp jitter.
PROBE_EVERY_S = 0.18
# In a longer gap between images, the robot could have left and come back.
LONGEST_GAP_S = 2.5
# No stop begins while the picture moves this fast, so such images need not be decoded.
MOVING_RAD_S = np.radians(1.0)
# Scans keep this far inside the stop: a sweep takes time, and the clocks agree only roughly.
SCAN_MARGIN_S = 0.2
# A VLP-16's step along a ring at 10 Hz.
POOL_CELL_RAD = np.radians(0.2)
MAX_AVERAGED_IMAGES = 5
MAX_POOLED_POINTS = 1_000_000
MAX_WAITING_POINTS = 4_000_000
MAX_WAITING_SCANS, LEAST_WAITING_SCANS = 100, 10


@dataclass(frozen=True)
class StopSettings:
    still_deg: float = setting(
        0.03, "The robot counts as standing while the image moves by less than this angle."
    )
    shortest_s: float = setting(0.8, "Shortest standstill that counts as a stop.")
    enough_s: float = setting(2.4, "Scans and images of a stop are collected for this long.")


class StopCollector:
    """Gives each stop's view once it is complete, or the stop ends.

    With `whole_scene`, a stop also ends when something in view moves, such as a board.
    With `early`, a first view comes as soon as the stop is long enough, under the same name.
    """

    def __init__(
        self, camera: str, settings: StopSettings, whole_scene: bool = False, early: bool = False
    ) -> None:
        self.camera, self.settings = camera, settings
        self.whole_scene, self._early = whole_scene, early
        self.time_offset_s = 0.0
        # The offset that the scene's movements show, if they contradict `time_offset_s`.
        self.seen_offset_s: float | None = None
        self._lag = SceneLag()
        self._scans: deque[Scan] = deque(maxlen=MAX_WAITING_SCANS)
        self._reference: Thumbnail | None = None
        self._images: list[Image] = []
        self._last_probe_ns = 0
        self._stops = 0
        self._shown_images = 0

    @property
    def holding(self) -> bool:
        """Whether the robot stands, and the view would gain from its standing longer."""
        return len(self._images) > 1 and self._held_s < self.settings.enough_s

    @property
    def lacks_scans(self) -> bool:
        """Whether the robot has stood long enough, and yet no scan's stamp falls in the stop."""
        return (
            bool(self._scans) and self._held_s >= self.settings.enough_s and not self._shown_images
        )

    def lag_warnings(self) -> tuple[Diagnostic, ...]:
        """A warning if the scene's movements confirm that the offset in use is real and large."""
        seen_s = self._lag.offset_s(0.0)
        is_used = seen_s is not None and abs(seen_s - self._offset_s) < 2 * SCAN_MARGIN_S
        return (lagging(self._offset_s),) if is_used else ()

    def add(self, frame: Scan | Image, flow_rad_s: float = 0.0) -> View | None:
        """`flow_rad_s` is the image's optical flow, if an odometry has already measured it."""
        if isinstance(frame, Scan):
            self._queue(frame)
            return None
        waited_s = (frame.stamp_ns - self._last_probe_ns) / 1e9
        if frame.frame != self.camera or 0 <= waited_s < PROBE_EVERY_S:
            return None
        self._drop_passed_scans(frame)
        if flow_rad_s > MOVING_RAD_S and len(self._images) < 2:
            self._lag.add_image(frame.stamp_ns, has_changed=True)
            return self.finish()
        self._last_probe_ns = frame.stamp_ns
        thumbnail, limit_rad = Thumbnail(frame), np.radians(self.settings.still_deg)
        stands = (
            self._reference is not None
            and 0 < waited_s < LONGEST_GAP_S
            and self._reference.shows_the_same(thumbnail, limit_rad, self.whole_scene)
        )
        self._lag.add_image(frame.stamp_ns, has_changed=not stands)
        if stands:
            return self._extend(frame)
        ended = self.finish()
        self._reference, self._images = thumbnail, [frame]
        return ended

    def finish(self) -> View | None:
        """End the stop in progress, as at the end of a recording."""
        if self.whole_scene and self._held_s >= self.settings.shortest_s:
            self.seen_offset_s = self._lag.offset_s(self.time_offset_s)
        view = self._view() if len(self._images) > self._shown_images else None
        self._reference, self._images, self._shown_images = None, [], 0
        return view

    def close(self) -> View | None:
        """As `finish`, when no frame will follow. It also frees the queued scans."""
        view = self.finish()
        self._scans.clear()
        return view

    @property
    def _offset_s(self) -> float:
        return self.time_offset_s if self.seen_offset_s is None else self.seen_offset_s

    @property
    def _held_s(self) -> float:
        return (self._images[-1].stamp_ns - self._images[0].stamp_ns) / 1e9 if self._images else 0.0

    def _queue(self, scan: Scan) -> None:
        if self._scans and scan.stamp_ns < self._scans[-1].stamp_ns:
            self._scans.clear()
        if len(scan.points) and self.whole_scene:
            self._lag.add_scan(scan)
        if len(scan.points):
            self._scans.append(replace(scan, points=scan.points.astype(np.float32), time_s=None))
        while sum(len(waiting.points) for waiting in self._scans) > MAX_WAITING_POINTS:
            if len(self._scans) == 1:
                break
            self._scans.popleft()

    def _drop_passed_scans(self, image: Image) -> None:
        """Some scans are always kept, so `lacks_scans` can tell a clock offset from no lidar."""
        is_done = self._held_s >= self.settings.enough_s and self._shown_images == len(self._images)
        first = image if is_done or not self._images else self._images[0]
        since_ns = first.stamp_ns + (self._offset_s - SCAN_MARGIN_S) * 1e9
        while len(self._scans) > LEAST_WAITING_SCANS and self._scans[0].stamp_ns < since_ns:
            self._scans.popleft()

    def _extend(self, image: Image) -> View | None:
        if self._held_s >= self.settings.enough_s:
            # Until the clock offset is known, a complete stop may still lack its scans.
            if not self._shown_images:
                self._images = [*self._images[1:], image]
                return self._view()
            return None
        self._images.append(image)
        complete = self._held_s >= self.settings.enough_s
        return self._view() if complete or (self._early and not self._shown_images) else None

    def _view(self) -> View | None:
        if self._held_s < self.settings.shortest_s:
            return None
        first_ns, last_ns = self._images[0].stamp_ns, self._images[-1].stamp_ns
        offset_ns, margin_ns = round(self._offset_s * 1e9), round(SCAN_MARGIN_S * 1e9)
        scans = [
            scan
            for scan in self._scans
            if first_ns + margin_ns <= scan.stamp_ns - offset_ns <= last_ns - margin_ns
        ]
        if not scans:
            return None
        self._stops += not self._shown_images
        self._shown_images = len(self._images)
        scans = scans[: max(1, MAX_POOLED_POINTS // len(scans[0].points))]
        # The first and last pictures may have caught the robot rolling out or setting off.
        image = _average(self._images[1:-1] or self._images)
        pooled = pool(join(scans), POOL_CELL_RAD)[0]
        return View(f"stop {self._stops}", pooled, image, (first_ns, last_ns))


def _average(images: list[Image]) -> Image:
    chosen = images[:: -(-len(images) // MAX_AVERAGED_IMAGES)]
    total = chosen[0].pixels.bgr().astype(np.uint16)
    for image in chosen[1:]:
        total += image.pixels.bgr()
    mean = cv2.convertScaleAbs(total, alpha=1 / len(chosen))
    return replace(chosen[len(chosen) // 2], pixels=DecodedPixels(mean))
