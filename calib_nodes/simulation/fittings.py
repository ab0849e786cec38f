"""What is fixed to the walls: doors in their frames, skirting boards, and shelves of books."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.simulation.pictures import plain, spines
from calib_nodes.simulation.solids import Solid, painted

Span = tuple[float, float]
# The width, the height, and the depth from the wall.
DOOR_M, SHELVES_M = (0.9, 2.0, 0.01), (5.0, 1.8, 0.32)
# The width and depth of frames and skirting boards alike, and the height and depth of books.
TRIM_M, BOOKS_M = (0.11, 0.035), (0.28, 0.24)
BOARD_M, SHELF_COUNT = 0.04, 4
# No door comes nearer than this to a corner of the room.
CORNER_M = 0.6
DOOR_BGR, TRIM_BGR, WOOD_BGR = (150, 130, 105), (70, 80, 95), (75, 115, 160)
PAGES_BGR = (200, 210, 215)
SHADES = (1.0, 0.85, 0.65)


@dataclass(frozen=True)
class _Wall:
    """The room's face `2 * axis + side`."""

    room: Solid
    axis: int
    side: int
    rng: np.random.Generator

    @property
    def length_m(self) -> float:
        return float(self.room.edges[1 - self.axis, 1 - self.axis])

    def box(
        self, along_m: Span, up_m: Span, depth_m: float, colour_bgr: tuple[int, int, int] | None
    ) -> Solid:
        """A box against this wall. With no colour, it is a row of books."""
        low, high = np.zeros((2, 3))
        (low[1 - self.axis], high[1 - self.axis]), (low[2], high[2]) = along_m, up_m
        low[self.axis] = self.side * (self.room.edges[self.axis, self.axis] - depth_m)
        high[self.axis] = low[self.axis] + depth_m

        def paint(size_m: Array, face: int) -> Array:
            axis = face // 2
            if colour_bgr is None and axis == self.axis:
                return spines(size_m, SHADES[axis], self.rng, sideways=axis == 1)
            return plain(size_m, colour_bgr or PAGES_BGR, SHADES[axis], self.rng)

        return painted(self.room.corner + low, np.diag(high - low), paint)


def doors_and_skirting(room: Solid, rng: np.random.Generator) -> tuple[Solid, ...]:
    """Each wall has one door. The room's edges must run along the world's axes."""
    return tuple(box for wall in _walls(room, rng) for box in _doorway(wall))


def shelves(room: Solid, rng: np.random.Generator) -> tuple[Solid, ...]:
    """Each wall has one bookcase."""
    return tuple(box for wall in _walls(room, rng) for box in _bookcase(wall))


def _walls(room: Solid, rng: np.random.Generator) -> list[_Wall]:
    return [_Wall(room, axis, side, rng) for axis in (0, 1) for side in (0, 1)]


def _doorway(wall: _Wall) -> Iterator[Solid]:
    (width, height, depth), (post, proud) = DOOR_M, TRIM_M
    left = wall.rng.uniform(CORNER_M, wall.length_m - CORNER_M - width - 2 * post)
    right = left + width + 2 * post
    yield wall.box((left + post, right - post), (0, height), depth, DOOR_BGR)
    yield wall.box((left, right), (height, height + post), proud, TRIM_BGR)
    for start in (left, right - post):
        yield wall.box((start, start + post), (0, height), proud, TRIM_BGR)
    # Two walls' skirting boards stop short, so that none overlap in the corners.
    inset = proud * wall.axis
    for span in ((inset, left), (right, wall.length_m - inset)):
        yield wall.box(span, (0, post), proud, TRIM_BGR)


def _bookcase(wall: _Wall) -> Iterator[Solid]:
    (width, height, depth), (tall, deep) = SHELVES_M, BOOKS_M
    left = (wall.length_m - width) * wall.rng.uniform(0.25, 0.75)
    right = left + width
    for start in (left - BOARD_M, right):
        yield wall.box((start, start + BOARD_M), (0, height), depth, WOOD_BGR)
    tops = np.linspace(BOARD_M, height, SHELF_COUNT + 1).tolist()
    for top in tops:
        yield wall.box((left, right), (top - BOARD_M, top), depth, WOOD_BGR)
    for top in tops[:-1]:
        gaps = wall.rng.uniform(0, width / 4, 2)
        yield wall.box((left + gaps[0], right - gaps[1]), (top, top + tall), deep, None)
