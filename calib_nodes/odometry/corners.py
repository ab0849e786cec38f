"""Finds the corners of an image that optical flow can follow."""

import cv2
import numpy as np

from calib_nodes.arrays import Array, ranks

# OpenCV's vector code takes eight columns at a time: 16 by 11 costs half of 13 by 13.
WINDOW_SIZE = (16, 11)
BORDER_PX = max(WINDOW_SIZE) // 2
# The image's noise has corners too, and on a bare wall they are the strongest. The plainest tenth
# of the image shows its level, and its local maxima stay under this many times that.
PLAIN_SHARE, ABOVE_NOISE = 0.1, 7.0
# Along an edge, flow slides. A corner has at least this share of its gradient the other way.
LEAST_CORNERNESS = 0.1
# Corners are shared out over these many columns and rows, or one hedge or coat would get them all.
GRID = (8, 5)


def new_corners(gray: Array, taken_px: Array, count: int) -> Array:
    """Corners in the gaps between those that are taken, to make up the count.

    They are sought at half size, for a quarter of the cost: flow needs no exact start.
    """
    strength, across = _eigenvalues(cv2.pyrDown(gray))
    # So many corners then find room in the sixth of the image that has the best texture.
    spacing = max(2, round(0.16 * np.sqrt(gray.size / count)))
    around = np.ones((2 * spacing + 1,) * 2, np.uint8)
    taken = np.ones(strength.shape, np.uint8)
    taken[BORDER_PX // 2 : -BORDER_PX // 2, BORDER_PX // 2 : -BORDER_PX // 2] = 0
    taken[tuple((taken_px[:, ::-1] / 2).astype(int).T)] = 1
    sample = strength[::5, ::5]
    # Where the image is saturated, it shows no noise.
    noise = np.quantile(sample[sample > 0], PLAIN_SHARE) if (sample > 0).any() else np.inf
    peaks = (strength == cv2.dilate(strength, around)) & (strength > ABOVE_NOISE * noise)
    peaks &= strength > LEAST_CORNERNESS * across
    rows, columns = np.nonzero(peaks & (cv2.dilate(taken, around) == 0))
    corners = 2 * np.column_stack([columns, rows])[np.argsort(-strength[rows, columns])]
    wanted = max(count - len(taken_px), 0)
    return corners[evenly(corners, taken_px, gray.shape)[:wanted]].astype(np.float32)


def _eigenvalues(gray: Array) -> tuple[Array, Array]:
    """The smaller and the larger, of the structure tensor about each pixel (Shi and Tomasi)."""
    x, y = (cv2.Scharr(gray, cv2.CV_32F, *way) for way in ((1, 0), (0, 1)))
    xx, yy, xy = (cv2.blur(product, (5, 5)) for product in (x * x, y * y, x * y))
    spread = cv2.magnitude(xx - yy, 2 * xy)
    return xx + yy - spread, xx + yy + spread


def evenly(pixels: Array, taken_px: Array, shape: tuple[int, ...]) -> Array:
    """The order in which to take these, so that the image's emptiest parts are filled first."""
    cells = grid_cells(np.vstack([taken_px, pixels]), shape)
    return np.argsort(ranks(cells)[len(taken_px) :], kind="stable")


def grid_cells(pixels: Array, shape: tuple[int, ...]) -> Array:
    return (pixels * GRID // shape[::-1]).astype(int) @ [1, GRID[0]]
