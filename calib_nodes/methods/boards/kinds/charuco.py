"""A ChArUco board: a checkerboard with a marker in each white square."""

from dataclasses import replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.methods.boards import aruco
from calib_nodes.methods.boards.kinds.entries import Entries
from calib_nodes.methods.boards.printed import Marker, PrintedTarget, lattice, squares_at


def charuco(
    squares: tuple[int, int], square_m: float, marker_m: float, dictionary: str
) -> PrintedTarget:
    columns, rows = squares
    centres, parity = lattice(columns, rows, square_m), np.indices((rows, columns)).sum(axis=0) % 2
    cell_m = marker_m / len(aruco.black_cells(dictionary, 0, 1))

    def layout(is_black: Array) -> PrintedTarget:
        return PrintedTarget(
            "charuco",
            lattice(columns - 1, rows - 1, square_m),
            squares_at(centres[is_black], square_m),
            (square_m - marker_m) / 2 + cell_m,
            tuple(Marker(k, (x, y), marker_m) for k, (x, y) in enumerate(centres[~is_black])),
            dictionary,
            counts=squares,
            side_m=square_m,
        )

    # Before OpenCV 4.6, a board with an even count of rows began with a white square.
    older = (layout(parity.ravel() == 1),) if rows % 2 == 0 else ()
    return replace(layout(parity.ravel() == 0), other_layouts=older)


def read(entries: Entries) -> PrintedTarget:
    entries.only("type", "squares", "square_size", "marker_size", "dictionary")
    square_m, marker_m = entries.length("square_size"), entries.length("marker_size")
    if marker_m >= square_m:
        entries.refuse("marker_size must be less than square_size: are the two swapped?")
    return charuco(entries.counts("squares", 3), square_m, marker_m, entries.dictionary())


def recounted(target: PrintedTarget, counts: tuple[int, int]) -> PrintedTarget:
    return charuco(counts, target.side_m, target.markers[0].size_m, target.dictionary)
