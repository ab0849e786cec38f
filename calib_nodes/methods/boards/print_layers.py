"""A target as two images to compare the lidar's beams with: the board's shape, and its ink."""

from functools import lru_cache

import cv2
import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.methods.boards.printed import PrintedTarget

# The finest image's cells along the target's longer side, and in the margin around it.
CELLS, MARGIN_CELLS = 512, 48
# The σ of each Gaussian blur, as a fraction of that side, from coarse to fine.
BLURS = 1 / 64 / 1.6 ** np.arange(6)
BOARD, INK = 0, 1


def layers_at(target: PrintedTarget, places_m: Array, level: int) -> tuple[Array, Array]:
    """Each layer's coverage (n, 2) under the blur `BLURS[level]`, and its gradient (n, 2, 2).

    A board of unknown size is taken to be infinite.
    """
    picture, cell_m = _blurred(target, level)
    size = np.array(picture.shape[1::-1])
    at = np.clip(places_m / cell_m + (size - 1) / 2, 0, size - 1.001)
    (x, y), (u, v) = at.astype(int).T, (at % 1).T[..., None]
    cells, first = picture.reshape(-1, 2), y * size[0] + x
    a, b, c, d = (cells.take(first + step, axis=0) for step in (0, 1, size[0], size[0] + 1))
    upper, lower = a + u * (b - a), c + u * (d - c)
    slopes = np.stack([b - a + v * (a - b - c + d), lower - upper], axis=-1)
    return upper + v * (lower - upper), slopes / cell_m


@lru_cache(maxsize=2 * len(BLURS))
def _blurred(target: PrintedTarget, level: int) -> tuple[Array, float]:
    """The blurred layers and their cell size. Two cells to a σ suffice, and more are slower."""
    cells = min(CELLS, round(2 / BLURS[level]))
    cell_m = float(target.extent_m.max()) / cells
    counts = np.ceil(target.extent_m / cell_m + 2 * MARGIN_CELLS * cells / CELLS).astype(int)
    x, y = (cell_m * (np.arange(count) - (count - 1) / 2) for count in counts)

    def covered(ticks: Array, centres_m: Array, sides_m: Array) -> Array:
        """The exact fraction of each cell that is covered, so that edges do not snap to cells."""
        low, high = ((centres_m + s * sides_m / 2 - ticks[:, None]) / cell_m for s in (-1, 1))
        return (high.clip(-0.5, 0.5) - low.clip(-0.5, 0.5)).astype(np.float32)

    ink_x, ink_y, sides_m = target.ink_m.T
    ink = covered(y, ink_y, sides_m) @ covered(x, ink_x, sides_m).T
    width_m, height_m = np.array(target.size_m or (np.inf, np.inf))[:, None]
    board = covered(y, np.zeros(1), height_m) @ covered(x, np.zeros(1), width_m).T
    for hole_x, hole_y, radius_m in target.holes_m:
        board *= ((np.hypot(x - hole_x, y[:, None] - hole_y) - radius_m) / cell_m + 0.5).clip(0, 1)
    picture = np.dstack([board, ink])
    return cv2.GaussianBlur(picture, (0, 0), BLURS[level] * cells), cell_m
