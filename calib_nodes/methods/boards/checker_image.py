"""Finds a checkerboard in an image, and its pose before the camera."""

from collections.abc import Sequence

import cv2
import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import kabsch, rotation_matrix, skew, unit
from calib_nodes.methods.boards.image_board import ImageBoard
from calib_nodes.sensors.frames import Image

SEARCH_WIDTH_PX = 960
# A small board is sought again in an image of this width.
SECOND_WIDTH_PX = 1600
LEAST_NOISE_PX, MAX_RMS_PX = 0.1, 3.0
SUBPIXEL_STOP = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 30, 0.005)


def find_corners(gray: Array, squares: tuple[int, int]) -> Array | None:
    """The inner corners, as (rows, columns, 2)."""
    for width_px, flags in ((SEARCH_WIDTH_PX, 0), (SECOND_WIDTH_PX, cv2.CALIB_CB_EXHAUSTIVE)):
        small, scale = _resized(gray, width_px)
        found, corners = cv2.findChessboardCornersSB(small, squares, flags=flags)
        if not found and not flags:
            # The older detector fails on other boards than the newer.
            flags = cv2.CALIB_CB_ADAPTIVE_THRESH | cv2.CALIB_CB_FAST_CHECK
            found, corners = cv2.findChessboardCorners(small, squares, flags=flags)
        if found:
            return _sharpened(gray, (corners.reshape(*squares[::-1], 2) + 0.5) / scale - 0.5)
    return None


def count_corners(gray: Array) -> tuple[int, int] | None:
    """Of whatever pattern the image shows, the larger count first."""
    small = _resized(gray, SEARCH_WIDTH_PX)[0]
    # From the smallest seed, the detector may stop at a part of the pattern.
    for least in ((4, 4), (3, 3)):
        found, _, kinds = cv2.findChessboardCornersSBWithMeta(small, least, cv2.CALIB_CB_LARGER)
        if found:
            return max(kinds.shape), min(kinds.shape)
    return None


def locate_checkerboard(image: Image, pixels: Array, square_m: float) -> ImageBoard | None:
    """None if these corners are no flat grid through this lens."""
    rays = image.intrinsics.unproject(pixels)
    if np.cross(rays[0, -1] - rays[0, 0], rays[-1, 0] - rays[0, 0]) @ rays[0, 0] < 0:
        rays = rays[::-1]
    rows, columns = rays.shape[:2]
    grid = np.stack(np.meshgrid(np.arange(columns), np.arange(rows), [0.0]), -1).reshape(-1, 3)
    grid, rays = square_m * (grid - grid.mean(axis=0)), rays.reshape(-1, 3)
    # Turned to face the board, so that a fisheye's rays all meet one image plane.
    R_facing = kabsch(np.array([[0.0, 0, 1]]), unit(rays.mean(axis=0))[None])
    flat = (rays @ R_facing.T)[:, :2] / (rays @ R_facing[2])[:, None]
    _, turn, shift = cv2.solvePnP(grid, flat, np.eye(3), np.zeros(4), flags=cv2.SOLVEPNP_IPPE)
    turn, shift = cv2.solvePnPRefineLM(grid, flat, np.eye(3), np.zeros(4), turn, shift)
    offsets = grid @ (R_facing.T @ rotation_matrix(turn.ravel())).T
    points = offsets + shift.ravel() @ R_facing
    rms_px = float(
        np.sqrt(np.mean((image.intrinsics.project(points) - image.intrinsics.project(rays)) ** 2))
    )
    if not rms_px < MAX_RMS_PX:
        return None
    moving = np.concatenate([-skew(offsets), np.broadcast_to(np.eye(3), (len(grid), 3, 3))], axis=2)
    slopes = (image.intrinsics.projection_jacobian(points) @ moving).reshape(-1, 6)
    covariance = max(rms_px, LEAST_NOISE_PX) ** 2 * np.linalg.inv(slopes.T @ slopes)
    corners = points[[0, columns - 1, -1, -columns]]
    return ImageBoard(corners, True, covariance, rms_px, rays, grid)


def focal_error(boards: Sequence[ImageBoard], focal_px: float) -> tuple[float, float]:
    """By what share these views alone would change the focal length, and 1σ of that."""
    usable = [b for b in boards if b.rays is not None and b.rays[:, 2].min() > 0.3]
    grids = [np.asarray(board.grid_m, np.float32) for board in usable]
    rays = [np.asarray(board.rays) for board in usable]
    pixels = [(focal_px * (r[:, :2] / r[:, 2:] + 4)).astype(np.float32) for r in rays]
    if len(usable) < 4:
        return 0.0, np.inf
    K = focal_px * np.array([[1, 0, 4], [0, 1, 4], [0, 0, 1 / focal_px]])
    flags = (
        cv2.CALIB_USE_INTRINSIC_GUESS | cv2.CALIB_FIX_ASPECT_RATIO | cv2.CALIB_FIX_PRINCIPAL_POINT
    )
    flags |= cv2.CALIB_ZERO_TANGENT_DIST | cv2.CALIB_FIX_K2 | cv2.CALIB_FIX_K3
    size = (int(8 * focal_px), int(8 * focal_px))
    _, K, _, _, _, sigmas, *_ = cv2.calibrateCameraExtended(
        grids, pixels, size, K, np.zeros(5), flags=flags
    )
    return float(K[1, 1] / focal_px - 1), float(sigmas.ravel()[1] / focal_px)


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
