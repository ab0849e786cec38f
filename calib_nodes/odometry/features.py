"""Follows image corners from frame to frame by optical flow."""

from dataclasses import dataclass

import cv2
import numpy as np

from calib_nodes.arrays import Array, ranks

# OpenCV's vector code takes eight columns at a time: 16 by 11 costs half of 13 by 13.
WINDOW_SIZE, WINDOW_PX = (16, 11), 13
# Each level doubles the flow's reach, so a corner may end eight half-windows from its guess.
PYRAMID_LEVELS = 3
FLOW_STOP = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 12, 0.02)
BORDER_PX = max(WINDOW_SIZE) // 2
CORNER_QUALITY, MAX_CORNERS = 0.001, 2500
# Corners are shared out over these many columns and rows, or one hedge or coat would get them all.
GRID, CANDIDATES = (8, 5), 4
# Corners are sought again only once this share is left: the search costs more than the flow.
REPLENISH_BELOW = 0.75


@dataclass(frozen=True, eq=False)
class Features:
    """Ids rise and are never reused."""

    ids: Array
    pixels: Array

    def select(self, keep: Array) -> "Features":
        return Features(self.ids[keep], self.pixels[keep])


class FeatureTracker:
    def __init__(self) -> None:
        self._gray = np.zeros((0, 0), np.uint8)
        self.next_id = 0
        self.features = Features(np.zeros(0, np.int64), np.zeros((0, 2), np.float32))
        # Of the features that `track` last gave: the mean difference in grey that their flow left.
        self.mismatches = np.zeros(0)

    def track(self, gray: Array, guess_px: Array | None = None) -> Features:
        """The features that were found again. `guess_px` is where each of them is expected."""
        before, self._gray = self._gray, gray
        pixels = self.features.pixels
        if before.shape != gray.shape or not len(pixels):
            self.mismatches = np.zeros(0)
            return self.keep(np.zeros(len(pixels), bool))
        moved, found, mismatches = _flow(
            before, gray, pixels, pixels if guess_px is None else guess_px
        )
        last = np.array(gray.shape[::-1]) - 1
        found &= ((moved >= BORDER_PX) & (moved <= last - BORDER_PX)).all(axis=1)
        self.features, self.mismatches = Features(self.features.ids, moved), mismatches[found]
        return self.keep(found)

    def keep(self, mask: Array) -> Features:
        self.features = self.features.select(mask)
        return self.features

    def add(self, pixels: Array) -> Features:
        """Corners of the image that was tracked last."""
        old, ids = self.features, self.next_id + np.arange(len(pixels))
        self.next_id += len(pixels)
        self.features = Features(np.append(old.ids, ids), np.vstack([old.pixels, pixels]))
        return self.features

    def replenish(self, count: int) -> Features:
        """The present features, then new corners from their gaps."""
        old, gray = self.features, self._gray
        if len(old.ids) >= REPLENISH_BELOW * count:
            return old
        spacing_px = spacing_for(gray.size, count)
        corners = find_corners(gray, spacing_px, CORNER_QUALITY, taken_px=old.pixels)
        corners, wanted = corners[: CANDIDATES * count], count - len(old.ids)
        if len(corners) > wanted:
            turns = _turns_in_cell(np.vstack([old.pixels, corners]), gray.shape)
            corners = corners[np.argsort(turns[len(old.ids) :], kind="stable")[:wanted]]
        return self.add(corners)


def _flow(before: Array, after: Array, pixels: Array, guess_px: Array) -> tuple[Array, ...]:
    moved, found, mismatches = cv2.calcOpticalFlowPyrLK(
        before,
        after,
        pixels,
        np.array(guess_px, np.float32),
        winSize=WINDOW_SIZE,
        maxLevel=PYRAMID_LEVELS,
        criteria=FLOW_STOP,
        flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
    )
    return moved.reshape(-1, 2), found.ravel().astype(bool), mismatches.ravel()


def spacing_for(area_px: float, count: int) -> float:
    """So many corners then find room in the sixth of the area that has the best texture."""
    return 0.42 * float(np.sqrt(area_px / count))


def find_corners(
    gray: Array, spacing_px: float, quality: float, taken_px: Array | None = None
) -> Array:
    """The strongest first, down to `quality` times as strong.

    They are sought at half size, for a quarter of the cost: flow needs no exact start.
    """
    half, spacing = cv2.pyrDown(gray), max(2, round(spacing_px / 2))
    free = np.zeros(half.shape, np.uint8)
    free[BORDER_PX:-BORDER_PX, BORDER_PX:-BORDER_PX] = 255
    for u, v in () if taken_px is None else (taken_px / 2).round().astype(int).tolist():
        cv2.circle(free, (u, v), spacing, 0, -1)
    corners = cv2.goodFeaturesToTrack(half, MAX_CORNERS, quality, spacing, mask=free)
    return np.zeros((0, 2), np.float32) if corners is None else 2 * corners.reshape(-1, 2)


def _turns_in_cell(pixels: Array, shape: tuple[int, ...]) -> Array:
    """For each pixel, how many before it lie in its cell."""
    return ranks((pixels * GRID // shape[::-1]).astype(int) @ [1, GRID[0]])
