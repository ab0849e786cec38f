"""Finds the corners of an image that optical flow can follow."""

import cv2
import numpy as np

from calib_nodes.arrays import Array, ranks

# OpenCV's vector code takes eight columns at a time: 16 by 11 costs half of 13 by 13.
WINDOW_SIZE = (16, 11)
BORDER_PX = max(WINDOW_SIZE) // 2
# Image noise also makes corners, which on a bare wall are the strongest. The noise level is the
# `PLAIN_SHARE` quantile of corner strength, and noise peaks stay below `ABOVE_NOISE` times it.
PLAIN_SHARE, ABOVE_NOISE = 0.1, 7.0
# Optical flow slides along an edge, so a corner needs this ratio of the structure tensor's smaller
# eigenvalue to its larger.
LEAST_CORNERNESS = 0.1
# Corners are spread over a grid of these columns and rows, or one hedge or coat would get them all.
GRID = (8, 5)


def new_corners(gray: Array, taken_px: Array, count: int) -> Array:
    """New corners, away from those in `taken_px`, that bring the total up to `count`.

    They are detected at half resolution for a quarter of the cost, as optical flow needs no exact
    starting point.
    """
    strength, across = _eigenvalues(cv2.pyrDown(gray))
    # At this spacing, `count` corners fit into the best-textured sixth of the image.
    spacing = max(2, round(0.16 * np.sqrt(gray.size / count)))
    around = np.ones((2 * spacing + 1,) * 2, np.uint8)
    taken = np.ones(strength.shape, np.uint8)
    taken[BORDER_PX // 2 : -BORDER_PX // 2, BORDER_PX // 2 : -BORDER_PX // 2] = 0
    taken[tuple((taken_px[:, ::-1] / 2).astype(int).T)] = 1
    sample = strength[::5, ::5]
    # Leave out saturated areas, which have no noise.
    noise = np.quantile(sample[sample > 0], PLAIN_SHARE) if (sample > 0).any() else np.inf
    peaks = (strength == cv2.dilate(strength, around)) & (strength > ABOVE_NOISE * noise)
    peaks &= strength > LEAST_CORNERNESS * across
    rows, columns = np.nonzero(peaks & (cv2.dilate(taken, around) == 0))
    corners = 2 * np.column_stack([columns, rows])[np.argsort(-strength[rows, columns])]
    wanted = max(count - len(taken_px), 0)
    return corners[evenly(corners, taken_px, gray.shape)[:wanted]].astype(np.float32)


def _eigenvalues(gray: Array) -> tuple[Array, Array]:
    """The smaller and larger eigenvalue of each pixel's structure tensor (Shi and Tomasi)."""
    x, y = (cv2.Scharr(gray, cv2.CV_32F, *way) for way in ((1, 0), (0, 1)))
    xx, yy, xy = (cv2.blur(product, (5, 5)) for product in (x * x, y * y, x * y))
    spread = cv2.magnitude(xx - yy, 2 * xy)
    return xx + yy - spread, xx + yy + spread


def evenly(pixels: Array, taken_px: Array, shape: tuple[int, ...]) -> Array:
    """The order in which to take `pixels` so that the emptiest grid cells are filled first."""
    cells = grid_cells(np.vstack([taken_px, pixels]), shape)
    return np.argsort(ranks(cells)[len(taken_px) :], kind="stable")


def grid_cells(pixels: Array, shape: tuple[int, ...]) -> Array:
    return (pixels * GRID // shape[::-1]).astype(int) @ [1, GRID[0]]
