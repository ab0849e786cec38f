"""Any board of ArUco or AprilTag markers, with or without holes. FAST-Calib's is one."""

from collections.abc import Sequence

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.methods.boards import aruco
from calib_nodes.methods.boards.kinds.entries import Entries
from calib_nodes.methods.boards.printed import CORNER_SIGNS, Marker, PrintedTarget

FAST_CALIB_KEY = "delta_width_qr_center"
# Clockwise from the upper left. Its program fixes these, and its file does not state them.
FAST_CALIB_IDS, FAST_CALIB_DICTIONARY = (1, 2, 4, 3), "DICT_6X6_250"


def tags(
    markers: Sequence[Marker],
    dictionary: str,
    size_m: tuple[float, float] | None,
    holes_m: Sequence[Sequence[float]] | Array = (),
) -> PrintedTarget:
    return PrintedTarget(
        "tags",
        np.vstack([marker.corners_m for marker in markers]),
        markers=tuple(markers),
        dictionary=dictionary,
        holes_m=np.reshape(holes_m, (-1, 3)),
        size_m=size_m,
    )


def read(entries: Entries) -> PrintedTarget:
    entries.only("type", "board_size", "dictionary", "markers", "holes")
    dictionary, size_m = entries.dictionary(), entries.lengths("board_size")
    markers: list[Marker] = []
    holes = []
    for part in entries.parts("markers"):
        part.only("id", "size", "centre")
        number = part.whole("id", 0, aruco.marker_count(dictionary) - 1)
        if any(marker.id == number for marker in markers):
            part.refuse(f"id {number} is used twice: each marker needs its own")
        markers.append(Marker(number, part.centre(), part.length("size")))
        _check_within(part, part.length("size") / 2, size_m)
    for part in entries.parts("holes"):
        part.only("radius", "centre")
        holes.append((*part.centre(), part.length("radius")))
        _check_within(part, part.length("radius"), size_m)
    if not markers:
        entries.refuse(
            "markers is missing: give a list such as [{id: 1, size: 0.2, centre: [0, 0]}]"
        )
    return tags(markers, dictionary, size_m, holes)


def read_fast_calib(entries: Entries) -> PrintedTarget:
    """Its file gives half the markers' spacing, the holes' whole spacing, and no board size."""
    half_m = [entries.length(f"delta_{way}_qr_center") for way in ("width", "height")]
    spacing_m = [entries.length(f"delta_{way}_circles") for way in ("width", "height")]
    markers = [
        Marker(number, (x, y), entries.length("marker_size"))
        for number, (x, y) in zip(FAST_CALIB_IDS, 2 * CORNER_SIGNS * half_m, strict=True)
    ]
    holes = [(x, y, entries.length("circle_radius")) for x, y in CORNER_SIGNS * spacing_m]
    return tags(markers, FAST_CALIB_DICTIONARY, None, holes)


def _check_within(part: Entries, reach_m: float, size_m: tuple[float, float]) -> None:
    if (np.abs(part.centre()) + reach_m > np.array(size_m) / 2 + 1e-6).any():
        part.refuse("it reaches past board_size: measure centre from the board's centre, in metres")
