"""What is painted on walls, furniture and cartons."""

import cv2
import numpy as np

from calib_nodes.arrays import Array

WALL_TEXEL_M = 0.015
CARTON_TEXEL_M = 0.005
PLAIN_TEXEL_M = 0.05
PATCHES_PER_M2 = 9
STRIPES_BGR = ((195, 210, 215), (105, 130, 100))
SPINE_TEXELS = (6, 16)
TAPE_WIDTH_M = 0.05
# A chequered sheet ends 5 to 30 mm short of the creases.
SHEET_MARGIN_TEXELS, SQUARE_TEXELS = (1, 7), 14


def patchwork(size_m: Array, shade: float, rng: np.random.Generator) -> Array:
    """Blotches and posters: plenty of corners to track."""
    picture = _mottled(size_m / WALL_TEXEL_M, rng.uniform(130, 190, 3), 16, rng)
    rows, columns = picture.shape[:2]
    for _ in range(int(PATCHES_PER_M2 * size_m.prod())):
        centre = rng.uniform(0, (columns, rows))
        sides = rng.uniform(0.06, 0.3, 2) / WALL_TEXEL_M
        outline = cv2.boxPoints((tuple(centre), tuple(sides), rng.uniform(0, 90)))
        colour = rng.uniform(40, 215) + rng.uniform(-35, 35, 3)
        cv2.fillConvexPoly(picture, outline.astype(np.int32), colour.tolist())
    return _finished(picture, shade)


def plain(
    size_m: Array, colour_bgr: tuple[int, int, int], shade: float, rng: np.random.Generator
) -> Array:
    """Paint, with nothing in it to track."""
    return _finished(_mottled(size_m / PLAIN_TEXEL_M, np.array(colour_bgr), 1, rng), shade)


def stripes(size_m: Array, period_m: float, shade: float, sideways: bool) -> Array:
    """Wallpaper: strong lines, all alike, that are no edge. `sideways` lays them along the rows."""
    columns, rows = (size_m / WALL_TEXEL_M).astype(int).tolist()
    # A blend keeps each stripe's width true where its side falls within a texel.
    phases = np.arange(rows if sideways else columns) * WALL_TEXEL_M / period_m
    dark = ((np.abs(phases % 1 - 0.5) - 0.25) * period_m / WALL_TEXEL_M + 0.5).clip(0, 1)
    light_bgr, dark_bgr = np.array(STRIPES_BGR)
    line = light_bgr + dark[:, None] * (dark_bgr - light_bgr)
    return _finished(_drawn_out(line, rows, columns, sideways), shade)


def spines(size_m: Array, shade: float, rng: np.random.Generator, sideways: bool) -> Array:
    """A row of books. `sideways` lays them along the picture's rows."""
    columns, rows = (size_m / CARTON_TEXEL_M).astype(int).tolist()
    count = rows if sideways else columns
    colours = rng.uniform(50, 200, (count, 1)) + rng.uniform(-45, 45, (count, 3))
    line = colours.repeat(rng.integers(*SPINE_TEXELS, count), axis=0)[:count]
    return _finished(_drawn_out(line, rows, columns, sideways), shade)


def cardboard(
    size_m: Array,
    colour_bgr: Array,
    shade: float,
    printed: bool,
    rng: np.random.Generator,
    chequered: bool = False,
) -> Array:
    """Print and tape make strong lines that are no edge of the carton."""
    picture = _mottled(size_m / CARTON_TEXEL_M, colour_bgr, 2, rng)
    if printed:
        rows, columns = picture.shape[:2]
        ink = (20, 20, 20) if colour_bgr.mean() > 100 else (235, 235, 235)
        left, top = (rng.uniform(0.08, 0.2, 2) * (columns, rows)).astype(int).tolist()
        cv2.rectangle(picture, (left, top), (columns - left, rows // 2 - top // 2), ink, 3)
        word = str(rng.choice(["UP", "KG", "A7"]))
        cv2.putText(picture, word, (left, rows - top), cv2.FONT_HERSHEY_SIMPLEX, 1.2, ink, 5)
        tape = int(rng.uniform(0.4, 0.6) * columns)
        picture[:, tape : tape + int(TAPE_WIDTH_M / CARTON_TEXEL_M)] = (70, 120, 160)
    if chequered:
        margin = int(rng.integers(*SHEET_MARGIN_TEXELS))
        sheet = picture[margin:-margin, margin:-margin]
        squares = (np.indices(sheet.shape[:2]) // SQUARE_TEXELS).sum(axis=0)
        sheet[:] = np.where(squares % 2, 20, 240)[..., None]
    return _finished(picture, shade)


def _drawn_out(line_bgr: Array, rows: int, columns: int, sideways: bool) -> Array:
    line = line_bgr[:, None] if sideways else line_bgr
    return np.ascontiguousarray(np.broadcast_to(line, (rows, columns, 3)), np.uint8)


def _mottled(size: Array, colour_bgr: Array, depth: float, rng: np.random.Generator) -> Array:
    columns, rows = np.maximum(size, 2).astype(int).tolist()
    coarse = colour_bgr + rng.normal(0, depth, (rows // 12 + 2, columns // 12 + 2, 1))
    return cv2.resize(np.clip(coarse, 0, 255).astype(np.uint8), (columns, rows))


def _finished(picture: Array, shade: float) -> Array:
    return cv2.convertScaleAbs(cv2.GaussianBlur(picture, (3, 3), 0), alpha=shade)
