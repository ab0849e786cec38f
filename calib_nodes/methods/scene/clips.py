"""Cuts a camera's stream into short clips of followed corners, each with the scans around it."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache

import cv2
import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.camera import ROUGH, Intrinsics
from calib_nodes.geometry.poses import kabsch, lengths, rotation_vector, transform
from calib_nodes.methods.scene.follower import MIN_FEATURES, TURN_SAMPLE, Follower
from calib_nodes.methods.scene.patches import LATER_REACH_PX, TEMPLATE_REACH_PX, Patches
from calib_nodes.methods.scene.settings import NaturalSettings
from calib_nodes.methods.scene.walls import REACH_RAD
from calib_nodes.odometry.features import Features, find_corners, spacing_for
from calib_nodes.rig.camera_model import CameraModel
from calib_nodes.rig.estimate import Estimate
from calib_nodes.sensors.decoding import DecoderAhead
from calib_nodes.sensors.frames import Image, Scan, shrink_for
from calib_nodes.sensors.stamps import off_beat_s

# A faster camera is followed at about 10 Hz. After a longer gap, flow would lose its corners.
MIN_STEP_S, MAX_STEP_S = 0.085, 0.45
# While the picture moves slowly, fewer images are decoded and followed.
SLOW_RAD_S, SLOW_STEP_S = np.radians(15.0), 0.18
# The patches of one clip lie in one picture, which OpenCV limits to 32767 rows.
MAX_FEATURES = 700
CORNER_QUALITY = 0.0005
# Beyond so many corners in all, and so many more for each clip, σ is set by the odometry's errors.
# While a richly textured drive is over that, its clips start with no more.
ENOUGH_CORNERS, ENOUGH_A_CLIP = 8000, 280
REST_S, BEAT_IMAGES = 0.3, 90
# Scans from this long before a clip to its end fill the gaps between a sparse lidar's rings.
SCANS_BEFORE_S, KEPT_SCANS_S = 0.45, 2.0
# A clip ends with fewer of its corners left, or with more parallax. In a turn, the next begins.
KEPT_SHARE, MAX_PARALLAX_RAD, NEXT_CLIP_RAD = 0.55, np.radians(4.0), np.radians(7.0)
COVERAGE_CELL_RAD, BESIDE_SHARE = np.radians(1.2), 0.3


@dataclass(frozen=True, eq=False)
class Clip:
    """The corners that were followed from one image to a later one."""

    # Dropped from most clips once they are placed: only a few are ever shown.
    image: Image | None
    # Of the shrunk images in which the corners were followed.
    camera: CameraModel
    # Of the first image and the last.
    stamps_ns: Array
    # How much later those are than the steady beat of the camera's other stamps.
    off_beat_s: Array
    first: Patches
    last: Patches
    last_px: Array
    # Of `last_px`. None until `patches` has measured it; infinite where that failed.
    covariances_px: Array | None = None
    scans: tuple[Scan, ...] = ()

    def thinned(self, count: int) -> "Clip":
        """With no more corners than this, as optical flow left them or as they were measured."""
        keep = np.arange(0, len(self.last_px), -(-len(self.last_px) // count))
        measured = None if self.covariances_px is None else self.covariances_px[keep]
        first, last, last_px = self.first.select(keep), self.last.select(keep), self.last_px[keep]
        return replace(self, first=first, last=last, last_px=last_px, covariances_px=measured)


@dataclass(eq=False)
class _OpenClip:
    image: Image
    # The tracker's ids for its corners begin at this one.
    first_id: int
    first: Patches
    rays: Array
    # How many of its corners proved to be more than noise.
    count: int = 0
    steps: int = 0
    turned_rad: float = 0.0

    def own(self, found: Features) -> Features:
        """With ids that count from its first corner."""
        own = Features(found.ids - self.first_id, found.pixels)
        return own.select((own.ids >= 0) & (own.ids < len(self.rays)))

    def advance(self, own: Features, lens: Intrinsics) -> bool:
        """False once it must end, in a quick turn or at speed, before its corners are distorted."""
        stride = len(own.ids) // TURN_SAMPLE + 1
        first, last = self.rays[own.ids[::stride]], lens.unproject(own.pixels[::stride], ROUGH)
        R = kabsch(last, first)
        self.steps, self.count = self.steps + 1, self.count or len(own.ids)
        self.turned_rad = float(lengths(rotation_vector(R)))
        enough = self.steps > 1 and np.quantile(lengths(first @ R.T - last), 0.8) > MAX_PARALLAX_RAD
        return not enough and len(own.ids) >= KEPT_SHARE * self.count


class ClipCollector:
    """In a turn, which shows the lens, clips overlap. One optical flow serves them all."""

    def __init__(self, camera: str, settings: NaturalSettings, guess: Estimate) -> None:
        self.camera, self.settings, self.guess = camera, settings, guess
        # False where the lidar looks elsewhere, and the corners get their depth from its map.
        self.in_lidar_view = True
        self._scans: deque[Scan] = deque()
        self._stamps_ns: deque[int] = deque(maxlen=BEAT_IMAGES)
        self._open: list[_OpenClip] = []
        self._follower, self._decoder = Follower(), DecoderAhead()
        self._rested_ns, self._wanted = 0, ENOUGH_CORNERS
        # When the flow was last known. None until the camera is seen to move.
        self._is_slow: bool | None = None

    def add(self, frame: Scan | Image, coming: Iterable[Scan | Image] = ()) -> list[Clip]:
        """The clips that end with this frame. `coming` are the next ones, where they are known."""
        if isinstance(frame, Scan):
            self._scans.append(frame)
            while abs(frame.stamp_ns - self._scans[0].stamp_ns) > KEPT_SCANS_S * 1e9:
                self._scans.popleft()
            return []
        if frame.frame != self.camera or not self._scans:
            return []
        self._stamps_ns.append(frame.stamp_ns)
        shrink = shrink_for(frame.intrinsics.width, self.settings.image_width_px)
        camera = _shrunk_model(frame.intrinsics, shrink)
        if not self._open:
            if not -1 < (frame.stamp_ns - self._rested_ns) / 1e9 < self.settings.pause_s:
                self._follower.restart(frame.pixels.gray(shrink), frame.stamp_ns)
                self._begin(frame, camera)
            return []
        step_s = (frame.stamp_ns - self._follower.stamp_ns) / 1e9
        has_flow = np.isfinite(flow_px_s := self._follower.flow_px_s)
        if has_flow:
            self._is_slow = flow_px_s < SLOW_RAD_S * camera.given.focal_px
        if 0 <= step_s < (SLOW_STEP_S if has_flow and self._is_slow else MIN_STEP_S):
            return []
        next_s = self._likely_next_step_s(frame.stamp_ns, step_s)
        if not 0 < step_s < MAX_STEP_S or not self._follower.follow(
            self._decoder.gray(frame, shrink, coming, next_s), frame.stamp_ns, camera.given
        ):
            # Seeking corners again in every image of a stop would be wasted.
            self._open, self._rested_ns = [], frame.stamp_ns + round(REST_S * 1e9)
            self._is_slow = None
            return []
        ended = self._advance(camera, step_s)
        self._rested_ns = frame.stamp_ns
        is_due = not self._open or self._open[-1].turned_rad > NEXT_CLIP_RAD
        if is_due and not self.settings.pause_s:
            self._begin(frame, camera)
        return ended

    def close(self) -> None:
        """When no frame will follow: the scans that it held are let go."""
        self._scans.clear()

    def _likely_next_step_s(self, stamp_ns: int, step_s: float) -> float:
        """Infinite if the camera may still stand. New corners alone take a short step first."""
        if self._is_slow is None:
            return np.inf
        goes_on = self._has_time_left(self._open[-1], stamp_ns, step_s)
        return SLOW_STEP_S if self._is_slow and goes_on else MIN_STEP_S

    def _has_time_left(self, clip: _OpenClip, stamp_ns: int, step_s: float) -> bool:
        return self.settings.clip_s - (stamp_ns - clip.image.stamp_ns) / 1e9 > step_s / 2

    def _advance(self, camera: CameraModel, step_s: float) -> list[Clip]:
        follower, ended = self._follower, []
        for each in self._open[:]:
            own = each.own(follower.features)
            if len(own.ids) >= MIN_FEATURES:
                has_time = self._has_time_left(each, follower.stamp_ns, step_s)
                if each.advance(own, camera.given) and has_time:
                    continue
                ended.append(self._clip(each, own, camera))
                self._wanted += ENOUGH_A_CLIP - len(own.ids)
            self._open.remove(each)
            follower.drop(own.ids + each.first_id)
        return ended

    def _begin(self, image: Image, camera: CameraModel) -> None:
        gray, covered = self._follower.gray, np.ones((1, 1), np.uint8)
        if self.in_lidar_view and self.guess.sigmas[:3].max() < 0.05:
            covered = coverage(self._scans[-1], self.guess.T_target_source, camera.given)
        count = min(self.settings.features, MAX_FEATURES)
        pixels = _corners(gray, covered, count if self._wanted > 0 else min(count, ENOUGH_A_CLIP))
        first, rays = (
            Patches.cut(gray, pixels, TEMPLATE_REACH_PX + 1),
            camera.given.unproject(pixels, ROUGH),
        )
        first_id = self._follower.add(pixels, first.values.std(axis=(1, 2), dtype=np.float32))
        self._open.append(_OpenClip(image, first_id, first, rays))

    def _clip(self, ended: _OpenClip, own: Features, camera: CameraModel) -> Clip:
        stamps_ns = np.array([ended.image.stamp_ns, self._follower.stamp_ns])
        first_ns, last_ns = stamps_ns + round(self.guess.time_offset_s * 1e9)
        near = [s for s in self._scans if first_ns - SCANS_BEFORE_S * 1e9 < s.stamp_ns < last_ns]
        return Clip(
            ended.image,
            camera,
            stamps_ns,
            off_beat_s(np.array(self._stamps_ns), stamps_ns),
            ended.first.select(own.ids),
            Patches.cut(self._follower.gray, own.pixels, LATER_REACH_PX),
            own.pixels,
            scans=tuple(sorted(near, key=lambda scan: abs(scan.stamp_ns - first_ns))),
        )


def _corners(gray: Array, covered: Array, count: int) -> Array:
    """The strongest where the lidar sees, and some beside that, where its walls may go on."""
    spacing_px = spacing_for(gray.size * np.mean(covered > 0), count)
    pixels = find_corners(gray, min(spacing_px, 2 * TEMPLATE_REACH_PX - 2), CORNER_QUALITY)
    columns, rows = (pixels * covered.shape[::-1] // gray.shape[::-1]).astype(int).T
    reach = np.ones((2 * round(REACH_RAD / COVERAGE_CELL_RAD) + 1,) * 2, np.uint8)
    within = covered[rows, columns] > 0
    beside = ~within & (cv2.dilate(covered, reach)[rows, columns] > 0)
    beside &= (np.cumsum(beside) <= BESIDE_SHARE * count) & (np.cumsum(within) <= count)
    return pixels[beside | (within & (np.cumsum(within) <= count))]


@lru_cache(8)
def _shrunk_model(given: Intrinsics, shrink: int) -> CameraModel:
    """One for all of a camera's clips, as it keeps its lens's tables."""
    return CameraModel(given.shrunk(shrink))


def coverage(scan: Scan, T_camera_lidar: Array, lens: Intrinsics) -> Array:
    """A coarse mask of where the lidar sees. Corners elsewhere would have no depth."""
    points = transform(T_camera_lidar, scan.points[:: len(scan.points) // 20_000 + 1])
    pixels, seen = lens.project_visible(points[points[:, 2] > 0])
    cell_px = COVERAGE_CELL_RAD * lens.focal_px
    mask = np.zeros((round(lens.height / cell_px), round(lens.width / cell_px)), np.uint8)
    columns, rows = (pixels[seen] * mask.shape[::-1] / (lens.width, lens.height)).astype(int).T
    mask[rows, columns] = 255
    return cv2.morphologyEx(mask, cv2.MORPH_CLOSE, np.ones((5, 5), np.uint8))
