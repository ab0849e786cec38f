"""Lidar points and detections drawn on a camera's image."""

from collections.abc import Iterable
from dataclasses import replace

import cv2
import numpy as np

from calib_nodes.arrays import Array, ranks
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.poses import transform
from calib_nodes.methods.evidence import Mark
from calib_nodes.sensors.frames import Image

LIDAR_BGR = (255, 0, 255)
IMAGE_BGR = (0, 255, 0)
UNUSED_BGR = (170, 170, 170)
# Dots cover no more than this share of any square of the picture that is so many dots wide.
MAX_COVER, SQUARE_DOTS = 0.2, 8
POINTS_A_SEGMENT = 16
FRACTION_BITS = 4
_RED_TO_BLUE = cv2.applyColorMap(
    np.linspace(245, 15, 256).astype(np.uint8)[:, None], cv2.COLORMAP_TURBO
)[:, 0]


def visible_points(
    points_lidar: Array, T_camera_lidar: Array, intrinsics: Intrinsics
) -> tuple[Array, Array, Array]:
    """Of the points in the picture: their indices, whole pixels (u, v), and distances."""
    points = transform(T_camera_lidar, points_lidar)
    distances_m = np.sqrt(np.einsum("ij,ij->i", points, points))
    # Most of a spinning lidar's points are out of view: drop them before the lens model.
    ahead = points @ intrinsics.R_image_camera[2] > np.cos(intrinsics.half_view_rad) * distances_m
    indices = np.flatnonzero(ahead)
    pixels, inside = intrinsics.project_visible(points[indices])
    return indices[inside], np.rint(pixels[inside]).astype(np.intp), distances_m[indices[inside]]


def draw_points(
    bgr: Array,
    points_lidar: Array,
    T_camera_lidar: Array,
    intrinsics: Intrinsics,
    colour: tuple[int, int, int] | None = None,
) -> Array:
    """A copy of the image with a dot for each point. With no `colour`, red is near and blue far."""
    canvas = bgr.copy()
    height, width = canvas.shape[:2]
    _, pixels, distances_m = visible_points(points_lidar, T_camera_lidar, intrinsics)
    if not len(pixels):
        return canvas
    room_px = np.sqrt(MAX_COVER * width * height / len(pixels))
    side = int(np.clip(room_px, 1, max(2, round(width / 450))))
    if not points_lidar[:, 2].any():
        # A 2D lidar draws one thin line, which small dots would hide.
        side = max(3, round(width / 240))
    keep = _uncrowded(pixels // (side * SQUARE_DOTS))
    pixels, distances_m = pixels[keep], distances_m[keep]
    # Far first, so that near dots end on top. Colouring by rank uses every colour in any scene.
    order = np.argsort(-distances_m)
    colours = _RED_TO_BLUE[np.linspace(255, 0, len(order)).astype(np.intp)]
    reach = np.arange(side) - side // 2
    columns = np.clip(pixels[order, 0, None, None] + reach, 0, width - 1)
    rows = np.clip(pixels[order, 1, None, None] + reach[:, None], 0, height - 1)
    canvas[rows, columns] = colour or colours[:, None, None]
    return canvas


def _uncrowded(squares: Array) -> Array:
    """A random few of each square's dots. A dense cloud may crowd into one part of the picture."""
    labels = squares[:, 1] * (squares[:, 0].max() + 1) + squares[:, 0]
    shuffled = np.random.default_rng(0).permutation(len(labels))
    order = shuffled[np.argsort(labels[shuffled], kind="stable")]
    return order[ranks(labels[order]) < int(MAX_COVER * SQUARE_DOTS**2)]


def draw_marks(
    canvas: Array, marks: Iterable[Mark], T_camera_lidar: Array | None, intrinsics: Intrinsics
) -> None:
    """In place: the image's lines in green, the lidar's in magenta, unused marks in grey."""
    thickness = max(1, round(canvas.shape[1] / 1200))
    for mark in marks:
        colours = (IMAGE_BGR, LIDAR_BGR) if mark.used else (UNUSED_BGR, UNUSED_BGR)
        draw_lines(canvas, mark.image_lines, colours[0], 2 * thickness)
        if T_camera_lidar is not None:
            lidar_lines = projected_lines(mark, T_camera_lidar, intrinsics)
            draw_lines(canvas, lidar_lines, colours[1], thickness)


def overlaid(
    image: Image,
    points_lidar: Array,
    marks: Iterable[Mark],
    T_camera_lidar: Array | None,
    width_px: int,
) -> Array:
    """At most this wide. The picture is shrunk first, so that dots and lines stay sharp."""
    bgr, factor = image.pixels.bgr(), max(image.intrinsics.width / width_px, 1.0)
    # Area averaging is fast only for whole factors.
    # The rest is under two, where interpolation skips no pixel.
    whole = int(factor)
    for by, method in ((whole, cv2.INTER_AREA), (factor / whole, cv2.INTER_LINEAR)):
        if by > 1:
            bgr = cv2.resize(bgr, None, None, 1 / by, 1 / by, method)
    lens = replace(image.intrinsics.shrunk(factor), width=bgr.shape[1], height=bgr.shape[0])
    T = T_camera_lidar
    canvas = bgr.copy() if T is None else draw_points(bgr, points_lidar, T, lens)
    for mark in marks:
        lines = tuple((line + 0.5) / factor - 0.5 for line in mark.image_lines)
        draw_marks(canvas, [replace(mark, image_lines=lines)], T, lens)
    return canvas


def projected_lines(mark: Mark, T_camera_lidar: Array, intrinsics: Intrinsics) -> list[Array]:
    """The mark's lidar lines in pixels, bent by the lens and cut to what the camera sees."""
    pieces = []
    for line in mark.lidar_lines:
        if not len(line):
            continue
        along = np.linspace(0, len(line) - 1, POINTS_A_SEGMENT * (len(line) - 1) + 1)
        fine = np.stack([np.interp(along, np.arange(len(line)), axis) for axis in line.T], axis=1)
        pixels, seen = intrinsics.project_visible(transform(T_camera_lidar, fine))
        runs = np.split(np.arange(len(seen)), np.flatnonzero(seen[1:] != seen[:-1]) + 1)
        pieces += [pixels[run] for run in runs if seen[run[0]]]
    return pieces


def draw_lines(
    canvas: Array, lines: Iterable[Array], colour: tuple[int, int, int], thickness: int
) -> None:
    """Polylines to a fraction of a pixel. One of a single point is drawn as a small ring."""
    for line in lines:
        fixed = np.rint(line[np.isfinite(line).all(axis=1)] * 2**FRACTION_BITS).astype(np.int32)
        if len(fixed) == 1:
            centre, radius = fixed[0].tolist(), (3 + thickness) * 2**FRACTION_BITS
            cv2.circle(canvas, centre, radius, colour, 1, cv2.LINE_AA, FRACTION_BITS)
        elif len(fixed):
            cv2.polylines(canvas, [fixed], False, colour, thickness, cv2.LINE_AA, FRACTION_BITS)
