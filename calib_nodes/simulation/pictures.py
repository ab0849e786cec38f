"""What is painted on walls, furniture and cartons."""

import cv2
import numpy as np

from calib_nodes.arrays import Array

WALL_TEXEL_M = 0.015
CARTON_TEXEL_M = 0.005
PATCHES_PER_M2 = 9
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


def _mottled(size: Array, colour_bgr: Array, depth: float, rng: np.random.Generator) -> Array:
    columns, rows = np.maximum(size, 2).astype(int).tolist()
    coarse = colour_bgr + rng.normal(0, depth, (rows // 12 + 2, columns // 12 + 2, 1))
    return cv2.resize(np.clip(coarse, 0, 255).astype(np.uint8), (columns, rows))


def _finished(picture: Array, shade: float) -> Array:
    return cv2.convertScaleAbs(cv2.GaussianBlur(picture, (3, 3), 0), alpha=shade)
