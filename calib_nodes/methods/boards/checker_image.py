"""Finds a checkerboard in an image."""

import cv2
import numpy as np

from calib_nodes.arrays import Array

MAX_BOARDS = 6
SEARCH_WIDTH_PX = 960
# A small board is sought again in an image of this width.
SECOND_WIDTH_PX = 1600
SUBPIXEL_STOP = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 30, 0.005)


def find_checkerboards(gray: Array, squares: tuple[int, int]) -> list[Array]:
    """Each board's inner corners (n, 2), row by row as seen from its front."""
    boards: list[Array] = []
    while (
        len(boards) < MAX_BOARDS
        and (grid := find_inner_corners(gray, squares, not boards)) is not None
    ):
        (a, b), (c, d) = grid[0, -1] - grid[0, 0], grid[-1, 0] - grid[0, 0]
        boards.append((grid if a * d > b * c else grid[::-1]).reshape(-1, 2).astype(float))
        hull = cv2.convexHull(grid.reshape(-1, 2).round().astype(np.int32))
        gray = cv2.fillConvexPoly(gray.copy(), hull, (128,))
    return boards


def find_inner_corners(
    gray: Array, squares: tuple[int, int], thorough: bool = True
) -> Array | None:
    """The inner corners, as (rows, columns, 2)."""
    searches = ((SEARCH_WIDTH_PX, 0), (SECOND_WIDTH_PX, cv2.CALIB_CB_EXHAUSTIVE))
    for width_px, flags in searches[: 1 + thorough]:
        small, scale = _resized(gray, width_px)
        found, corners = cv2.findChessboardCornersSB(small, squares, flags=flags)
        if thorough and not found and not flags:
            # The classic detector finds some boards that the sector-based one misses.
            flags = cv2.CALIB_CB_ADAPTIVE_THRESH | cv2.CALIB_CB_FAST_CHECK
            found, corners = cv2.findChessboardCorners(small, squares, flags=flags)
        if found:
            return _sharpened(gray, (corners.reshape(*squares[::-1], 2) + 0.5) / scale - 0.5)
    return None


def count_corners(gray: Array) -> tuple[int, int] | None:
    """The inner corner counts of whatever checkerboard the image shows, the larger first."""
    small = _resized(gray, SEARCH_WIDTH_PX)[0]
    # Try 4x4 first: from 3x3, the detector may stop after a part of the pattern.
    for least in ((4, 4), (3, 3)):
        found, _, kinds = cv2.findChessboardCornersSBWithMeta(small, least, cv2.CALIB_CB_LARGER)
        if found:
            return max(kinds.shape), min(kinds.shape)
    return None


def _resized(gray: Array, width_px: int) -> tuple[Array, float]:
    scale = width_px / gray.shape[1]
    blend = cv2.INTER_AREA if scale < 1 else cv2.INTER_CUBIC
    return cv2.resize(gray, None, None, scale, scale, blend), scale


def _sharpened(gray: Array, pixels: Array) -> Array:
    gap_px = min(np.linalg.norm(np.diff(pixels, axis=axis), axis=2).min() for axis in (0, 1))
    reach = int(np.clip(gap_px / 3, 2, 12))
    start = pixels.reshape(-1, 1, 2).astype(np.float32)
    return cv2.cornerSubPix(gray, start, (reach, reach), (-1, -1), SUBPIXEL_STOP).reshape(
        pixels.shape
    )
