"""One description of every printed target: what is drawn on it, and what is cut out of it.

Places are in metres from the target's centre: x to the right and y down, seen from the front.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.methods.boards import aruco

# Clockwise as a sensor sees them, from the upper left. Side k runs from corner k to corner k + 1.
CORNER_SIGNS = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2


@dataclass(frozen=True)
class Marker:
    id: int
    centre_m: tuple[float, float]
    size_m: float

    @property
    def corners_m(self) -> Array:
        return self.centre_m + self.size_m * CORNER_SIGNS


@dataclass(frozen=True, eq=False)
class PrintedTarget:
    kind: str
    # What the camera measures, (n, 2). A point's id is its row.
    points_m: Array
    # Plain black squares, as rows of x, y and side.
    squares_m: Array = field(default_factory=lambda: np.zeros((0, 3)))
    # The radius around each point within which the print is symmetric under a half turn. Zero if
    # the points are the corners of free-standing markers.
    saddle_m: float = 0.0
    markers: tuple[Marker, ...] = ()
    dictionary: str = ""
    border_cells: int = 1
    # Whether the markers are rotated by 180° from how OpenCV draws them.
    upside_down: bool = False
    # Rows of x, y and radius.
    holes_m: Array = field(default_factory=lambda: np.zeros((0, 3)))
    # The board's width and height, if they are known.
    size_m: tuple[float, float] | None = None
    # For a grid: its counts across and down, and the side of a square or tag, as in its file.
    counts: tuple[int, int] = (0, 0)
    side_m: float = 0.0
    # Other prints that the same file may mean.
    other_layouts: tuple["PrintedTarget", ...] = ()

    def cells(self, marker: Marker) -> Array:
        """Which of its cells are black, with its border, from the upper left."""
        cells = aruco.black_cells(self.dictionary, marker.id, self.border_cells)
        return cells[::-1, ::-1] if self.upside_down else cells

    @cached_property
    def ink_m(self) -> Array:
        """Everything black, as squares: rows of x, y and side."""
        squares = [self.squares_m]
        for marker in self.markers:
            cells = self.cells(marker)
            cell_m = marker.size_m / len(cells)
            centres = marker.corners_m[0] + cell_m * (np.argwhere(cells)[:, ::-1] + 0.5)
            squares.append(np.column_stack([centres, np.full(len(centres), cell_m)]))
        return np.vstack(squares)

    @cached_property
    def extent_m(self) -> Array:
        """The board's size, or else that of the centred rectangle round its print and holes."""
        if self.size_m is not None:
            return np.array(self.size_m)
        parts = np.vstack([self.ink_m, self.holes_m * [1, 1, 2]])
        return (2 * np.abs(parts[:, :2]) + parts[:, 2:]).max(axis=0)


def lattice(columns: int, rows: int, pitch_m: float) -> Array:
    """The points of a centred grid, row by row from the upper left."""
    places = np.stack(np.meshgrid(np.arange(columns), np.arange(rows)), -1).reshape(-1, 2)
    return pitch_m * (places - places.mean(axis=0))


def squares_at(centres_m: Array, side_m: float) -> Array:
    return np.column_stack([centres_m, np.full(len(centres_m), side_m)])
