"""Kalibr's AprilGrid: tag 0 is at the lower left, and black squares touch the tags' corners."""

import numpy as np

from calib_nodes.methods.boards.kinds.entries import Entries
from calib_nodes.methods.boards.printed import Marker, PrintedTarget, lattice, squares_at

BORDER_CELLS, CELLS = 2, 10


def aprilgrid(tags: tuple[int, int], tag_m: float, gap_m: float) -> PrintedTarget:
    columns, rows = tags
    centres = lattice(columns, rows, tag_m + gap_m) * [1, -1]
    markers = tuple(Marker(k, (x, y), tag_m) for k, (x, y) in enumerate(centres))
    return PrintedTarget(
        "aprilgrid",
        np.vstack([marker.corners_m for marker in markers]),
        squares_at(lattice(columns + 1, rows + 1, tag_m + gap_m), gap_m),
        min(gap_m, tag_m * BORDER_CELLS / CELLS),
        markers,
        "DICT_APRILTAG_36h11",
        BORDER_CELLS,
        upside_down=True,
        counts=tags,
        side_m=tag_m,
    )


def read(entries: Entries) -> PrintedTarget:
    tag_m = entries.length("tagSize")
    share = entries.number("tagSpacing", (0.1, 1.0), "the gap over tagSize, such as 0.3")
    tags = entries.whole("tagCols", 2), entries.whole("tagRows", 2)
    return aprilgrid(tags, tag_m, share * tag_m)


def recounted(target: PrintedTarget, counts: tuple[int, int]) -> PrintedTarget:
    return aprilgrid(counts, target.side_m, target.squares_m[0, 2])
