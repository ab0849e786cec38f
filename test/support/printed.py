"""Printed targets before a pinhole camera and a lidar, drawn exactly and at little cost."""

from functools import cache

import cv2
import numpy as np
import pytest

from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.poses import invert, pose, rotation_matrix, transform
from calib_nodes.methods.boards.print_sheet import board_size_m
from calib_nodes.sensors.frames import DecodedPixels, Image, Scan, View

needs_aruco = pytest.mark.skipif(not hasattr(cv2, "aruco"), reason="this OpenCV has no aruco")
LENS = Intrinsics(1100, 800, np.array([[800.0, 0, 549.5], [0, 800, 399.5], [0, 0, 1]]))
T_TRUE = pose(
    rotation_matrix([0.03, -0.05, 0.02]) @ np.array([[0.0, -1, 0], [0, 0, -1], [1, 0, 0]]),
    [0.08, -0.1, -0.05],
)
# The board in the camera's frame.
POSES = [
    pose(rotation_matrix(turn), place)
    for turn, place in (
        ([0.3, 0.35, 0.5], [-0.3, -0.1, 1.7]),
        ([-0.35, -0.3, -0.6], [0.35, -0.05, 2.0]),
        ([0.3, -0.4, 0.4], [0.0, -0.15, 1.5]),
        ([-0.3, 0.3, -0.5], [-0.45, -0.1, 2.1]),
    )
]
CHARUCO_FILE = (
    "{type: charuco, squares: 7x6, square_size: 0.1, marker_size: 0.07, dictionary: 5x5_100}"
)
TEXEL_M, WALL_M = 0.001, 5.0


@cache
def picture(target):
    """1 for white, 0.1 for black and 0 for a hole, with the board's centre in the middle."""
    counts = np.rint(board_size_m(target) / TEXEL_M).astype(int)
    x, y = (TEXEL_M * (np.arange(count) - (count - 1) / 2) for count in counts)
    shades = np.ones(counts[::-1], np.float32)
    for at_x, at_y, side in target.ink_m:
        rows, columns = (np.abs(t - at) <= side / 2 + 1e-9 for t, at in ((y, at_y), (x, at_x)))
        shades[np.ix_(rows, columns)] = 0.1
    for at_x, at_y, radius in target.holes_m:
        shades[np.hypot(x - at_x, y[:, None] - at_y) < radius] = 0.0
    return shades


def photograph(boards):
    """Of (picture, pose) pairs, before a grey wall."""
    double = np.array([[2, 0, 0.5], [0, 2, 0.5], [0, 0, 1]]) @ LENS.K
    canvas = np.full((2 * LENS.height, 2 * LENS.width), 0.5, np.float32)
    for shades, T in boards:
        corner = -TEXEL_M * (np.array(shades.shape[::-1]) - 1) / 2
        to_board = np.array([[TEXEL_M, 0, corner[0]], [0, TEXEL_M, corner[1]], [0, 0, 1]])
        H, size = double @ T[:3, [0, 1, 3]] @ to_board, canvas.shape[::-1]
        cv2.warpPerspective(shades, H, size, canvas, borderMode=cv2.BORDER_TRANSPARENT)
    small = cv2.resize(canvas, None, None, 0.5, 0.5, cv2.INTER_AREA)
    return (230 * cv2.GaussianBlur(small, (0, 0), 0.6)).astype(np.uint8)


def scan(boards, rings=16, intensity=True, black_is_lost=False, seed=0):
    """With no rings, a dense scanner's, whose beams fall at random."""
    random = np.random.default_rng(seed)
    if rings:
        ring = np.repeat(np.arange(rings), 400)
        azimuth = np.tile(np.linspace(-0.7, 0.7, 400), rings)
        elevation = np.radians(np.linspace(-15, 15, rings))[ring]
    else:
        ring, (azimuth, elevation) = None, random.uniform([-0.6, -0.35], [0.6, 0.35], (40000, 2)).T
    rays = np.column_stack([np.cos(azimuth), np.sin(azimuth), np.tan(elevation)])
    rays *= np.cos(elevation)[:, None]
    ranges, shade = WALL_M / rays[:, 0], np.full(len(rays), 0.5)
    for shades, T_camera_board in boards:
        T = invert(T_TRUE) @ T_camera_board
        reach = T[:3, 3] @ T[:3, 2] / (rays @ T[:3, 2])
        own = transform(invert(T), reach[:, None] * rays)[:, 1::-1]
        at = np.floor(own / TEXEL_M + np.array(shades.shape) / 2).astype(int)
        hit = ((at >= 0) & (at < shades.shape)).all(axis=1)
        hit[hit] = shades[tuple(at[hit].T)] > 0
        ranges[hit], shade[hit] = reach[hit], shades[tuple(at[hit].T)]
    points = (rays * (ranges + random.normal(0, 0.004, len(rays)))[:, None]).astype(np.float32)
    levels = (100 * shade + random.normal(0, 2, len(rays))).astype("f4") if intensity else None
    return Scan(0, "lidar", points, levels, ring, name=f"view{seed}").select(
        (shade > 0.2) | (not black_is_lost)
    )


def view(boards, number=0, **lidar):
    """Of (target, pose) pairs."""
    boards, name = [(picture(target), T) for target, T in boards], f"view{number}"
    pixels = DecodedPixels(cv2.cvtColor(photograph(boards), cv2.COLOR_GRAY2BGR))
    return View(
        name, scan(boards, seed=number, **lidar), Image(0, "camera", LENS, pixels, name=name)
    )


def views(target, count=3, **lidar):
    return [view([(target, T)], number, **lidar) for number, T in enumerate(POSES[:count])]
