"""Tracks image corners from frame to frame by optical flow, for both the odometry and the map."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import cv2
import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.camera import ROUGH, Intrinsics
from calib_nodes.geometry.poses import kabsch, lengths, rotation_matrix, rotation_vector
from calib_nodes.odometry.corners import BORDER_PX, WINDOW_SIZE, new_corners
from calib_nodes.odometry.patches import Patches
from calib_nodes.odometry.stuck import StuckCorners
from calib_nodes.sensors.decoding import DecoderAhead
from calib_nodes.sensors.frames import Image, Scan, shrink_for

# A faster camera is followed at about 10 Hz: shorter steps add work, and little parallax.
MIN_STEP_S = 0.06
# While the image moves slower than `STANDING_RAD_S`, frames are taken `STANDING_STEP_S` apart.
STANDING_RAD_S, STANDING_STEP_S = np.radians(0.3), 0.18
# Each level doubles the flow's reach, so a corner may end eight half-windows from its guess.
PYRAMID_LEVELS = 3
FLOW_STOP = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 12, 0.02)
# The largest mean difference between a patch and its match, as a fraction of the patch's contrast.
# It corresponds to a correlation of about 0.7.
MAX_MISMATCH = 0.65
# New corners are detected only when this fraction is left, as detection costs more than tracking.
REPLENISH_BELOW = 0.85
TURN_SAMPLE = 60


@dataclass(frozen=True, eq=False)
class Tracked:
    """One image's corners. Ids rise and are never reused."""

    image: Image
    # The downscaled image in which the corners were tracked, and its intrinsics.
    gray: Array
    lens: Intrinsics
    ids: Array
    pixels: Array
    # The corners' median angular speed, or NaN if none was tracked into this image.
    flow_rad_s: float = np.nan


class ImageTracker:
    def __init__(self, count: int, width_px: int, max_gap_s: float) -> None:
        self._count, self._width_px, self._max_gap_s = count, width_px, max_gap_s
        self._decoder = DecoderAhead()
        # This includes the stuck corners, which are tracked so that they are not detected again.
        self._last: Tracked | None = None
        self._stuck = StuckCorners()
        self._lens: tuple[Intrinsics, Intrinsics] | None = None
        self._next_id = self._sought_count = 0
        # The velocities of the corners tracked at least once, which come first in the arrays, and
        # the camera's rate of rotation.
        self._flow_px_s, self._turn_rad_s = np.zeros((0, 2)), np.zeros(3)

    @property
    def flow_rad_s(self) -> float:
        return self._last.flow_rad_s if self._last else np.nan

    def add(self, image: Image, coming: Iterable[Scan | Image] = ()) -> Tracked | None:
        """Returns None if the image is skipped. `coming` are the next frames, to decode ahead."""
        last = self._last
        step_s = (image.stamp_ns - last.image.stamp_ns) / 1e9 if last else -1.0
        least_s = STANDING_STEP_S if last and last.flow_rad_s < STANDING_RAD_S else MIN_STEP_S
        if 0 <= step_s < least_s:
            return None
        shrink = shrink_for(image.intrinsics.width, self._width_px)
        if self._lens is None or self._lens[0] is not image.intrinsics:
            self._lens = image.intrinsics, image.intrinsics.shrunk(shrink)
        gray, lens = self._decoder.gray(image, shrink, coming, least_s), self._lens[1]
        ids, pixels, flow_rad_s = np.zeros(0, np.int64), np.zeros((0, 2), np.float32), np.nan
        if (
            last
            and len(last.ids)
            and 0 < step_s <= self._max_gap_s
            and last.gray.shape == gray.shape
        ):
            ids, pixels = self._follow(last, gray, step_s)
        self._flow_px_s = self._flow_px_s[: len(ids)]
        stuck = self._stuck.among(ids, pixels, lens)
        if not stuck.all():
            flow_rad_s = float(np.median(lengths(self._flow_px_s[~stuck]))) / lens.focal_px
        if (~stuck).sum() <= REPLENISH_BELOW * self._sought_count:
            fresh = new_corners(gray, pixels, self._count + min(stuck.sum(), self._count))
            ids = np.append(ids, self._next_id + np.arange(len(fresh)))
            pixels, stuck = np.vstack([pixels, fresh]), np.append(stuck, np.zeros(len(fresh), bool))
            self._next_id, self._sought_count = self._next_id + len(fresh), (~stuck).sum()
        self._last = Tracked(image, gray, lens, ids, pixels, flow_rad_s)
        return replace(self._last, ids=ids[~stuck], pixels=pixels[~stuck])

    def _follow(self, last: Tracked, gray: Array, step_s: float) -> tuple[Array, Array]:
        lens, old = last.lens, len(self._flow_px_s)
        # A new corner has no velocity yet, so predict it from the camera's rotation. A turn could
        # otherwise move it beyond optical flow's range.
        R = rotation_matrix(self._turn_rad_s * step_s)
        turned = lens.project(lens.unproject(last.pixels[old:], ROUGH) @ R.T)
        guess_px = np.vstack([last.pixels[:old] + self._flow_px_s * step_s, turned])
        moved, found, mismatches = cv2.calcOpticalFlowPyrLK(
            last.gray,
            gray,
            last.pixels,
            guess_px.astype(np.float32),
            winSize=WINDOW_SIZE,
            maxLevel=PYRAMID_LEVELS,
            criteria=FLOW_STOP,
            flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
        )
        moved, end = moved.reshape(-1, 2), np.array(gray.shape[::-1]) - 1
        contrasts = Patches.cut(last.gray, last.pixels, min(WINDOW_SIZE) // 2 + 1).contrasts
        kept = (found.ravel() > 0) & (mismatches.ravel() < MAX_MISMATCH * contrasts)
        kept &= ((moved >= BORDER_PX) & (moved <= end - BORDER_PX)).all(axis=1)
        ends_px = np.array([last.pixels[kept], moved[kept]])
        self._flow_px_s = (ends_px[1] - ends_px[0]) / step_s
        ends_px = ends_px[:, ~self._stuck.holds(last.ids[kept])]
        if (count := ends_px.shape[1]) > 2:
            before, after = lens.unproject(ends_px[:, :: count // TURN_SAMPLE + 1], ROUGH)
            self._turn_rad_s = rotation_vector(kabsch(after, before)) / step_s
        return last.ids[kept], moved[kept]
