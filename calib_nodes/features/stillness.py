"""Tells whether a camera, or anything in its view, has moved since a reference image."""

from functools import cached_property

import cv2
import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.sensors.frames import Image

THUMBNAIL_WIDTH = 320
MIN_FEATURES = 8
# Far above a thumbnail's noise, which downscaling has averaged.
CHANGED_GRAY_LEVELS = 30
# Fractions of changed pixels. Above the first, the whole image is a different one. Above the
# second, something in it has moved.
NEW_PICTURE_SHARE = 0.3
NEW_SCENE_SHARE = 0.004


class Thumbnail:
    def __init__(self, image: Image) -> None:
        shrink = max(
            s for s in (1, 2, 4, 8) if s == 1 or image.intrinsics.width >= s * THUMBNAIL_WIDTH
        )
        self.gray = image.pixels.gray(shrink)
        self.focal_px = image.intrinsics.focal_px / shrink

    def shows_the_same(self, later: "Thumbnail", limit_rad: float, whole_scene: bool) -> bool:
        """Whether nothing has moved. False for a featureless image, which cannot show that."""
        if later.gray.shape != self.gray.shape:
            return False
        # Automatic exposure keeps working while the robot stands.
        gain = cv2.mean(self.gray)[0] / max(cv2.mean(later.gray)[0], 1.0)
        gray = cv2.convertScaleAbs(later.gray, alpha=gain)
        changed = np.count_nonzero(cv2.absdiff(self.gray, gray) > CHANGED_GRAY_LEVELS) / gray.size
        if changed > (NEW_SCENE_SHARE if whole_scene else NEW_PICTURE_SHARE):
            return False
        if len(self._features) < MIN_FEATURES:
            return False
        tracked, found, _ = cv2.calcOpticalFlowPyrLK(
            self.gray, gray, self._features, self._features.copy(), winSize=(11, 11), maxLevel=1
        )
        shifts_px = np.linalg.norm((tracked - self._features).reshape(-1, 2), axis=1)
        shifts_px[found.ravel() == 0] = np.inf
        return bool(np.median(shifts_px) < limit_rad * self.focal_px)

    @cached_property
    def _features(self) -> Array:
        corners = cv2.goodFeaturesToTrack(self.gray, 40, 0.01, 15)
        return np.zeros((0, 1, 2), np.float32) if corners is None else corners
