"""A checkerboard, in our own keys or in Kalibr's."""

from dataclasses import replace

import numpy as np

from calib_nodes.methods.boards.kinds.entries import Entries
from calib_nodes.methods.boards.printed import PrintedTarget, lattice, squares_at


def checkerboard(inner_corners: tuple[int, int], square_m: float) -> PrintedTarget:
    columns, rows = inner_corners
    is_black = np.indices((rows + 1, columns + 1)).sum(axis=0).ravel() % 2 == 0
    squares_m = squares_at(lattice(columns + 1, rows + 1, square_m), square_m)
    target = PrintedTarget(
        "checkerboard",
        lattice(columns, rows, square_m),
        squares_m[is_black],
        counts=inner_corners,
        side_m=square_m,
    )
    # If exactly one count is odd, a half turn already swaps the colours.
    swapped = (replace(target, squares_m=squares_m[~is_black]),) * ((columns + rows) % 2 == 0)
    return replace(target, other_layouts=swapped)


def read(entries: Entries) -> PrintedTarget:
    if "target_type" not in entries.data:
        entries.only("type", "inner_corners", "square_size")
        return checkerboard(entries.counts("inner_corners", 3), entries.length("square_size"))
    square_m = entries.length("colSpacingMeters")
    if entries.length("rowSpacingMeters") != square_m:
        entries.refuse("rowSpacingMeters and colSpacingMeters differ: use a board of true squares")
    return checkerboard((entries.whole("targetCols", 3), entries.whole("targetRows", 3)), square_m)
