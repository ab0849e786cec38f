"""One wrapper for OpenCV's marker detector, whose interface changed in OpenCV 4.7."""

import re
from functools import cache
from typing import Any

import cv2
import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.errors import InputError

# The largest dictionary of each family. The smaller ones are its first markers.
FAMILIES = (
    *(f"DICT_{n}X{n}_1000" for n in (4, 5, 6, 7)),
    *(f"DICT_APRILTAG_{name}" for name in ("36h11", "36h10", "25h9", "16h5")),
    "DICT_ARUCO_ORIGINAL",
    "DICT_ARUCO_MIP_36h12",
)


def dictionary_names() -> list[str]:
    """The marker dictionaries that the installed OpenCV has."""
    smaller = [f"DICT_{n}X{n}_{count}" for n in (4, 5, 6, 7) for count in (50, 100, 250)]
    return [name for name in (*smaller, *FAMILIES) if hasattr(_module(), name)]


def family_of(dictionary: str) -> str:
    return re.sub(r"(X\d)_\d+$", r"\1_1000", dictionary)


def smallest_holding(family: str, number: int) -> str:
    names = (name for name in dictionary_names() if family_of(name) == family)
    return next(name for name in names if marker_count(name) > number)


def marker_count(dictionary: str) -> int:
    return len(_dictionary(dictionary).bytesList)


@cache
def black_cells(dictionary: str, number: int, border_cells: int) -> Array:
    book = _dictionary(dictionary)
    draw = getattr(_module(), "generateImageMarker", None) or _module().drawMarker
    side = book.markerSize + 2 * border_cells
    return np.asarray(draw(book, number, side, borderBits=border_cells) == 0)


def detect_markers(gray: Array, dictionary: str, border_cells: int) -> list[tuple[int, Array]]:
    """Each marker's id and rough corners, clockwise from the upper left as OpenCV draws it."""
    aruco, book = _module(), _dictionary(dictionary)
    is_new = hasattr(aruco, "ArucoDetector")
    options = aruco.DetectorParameters() if is_new else aruco.DetectorParameters_create()
    options.markerBorderBits = border_cells
    options.minMarkerPerimeterRate = 40 / max(gray.shape)
    # At the default distance, OpenCV merges a marker with the white square around it, and loses it.
    options.minMarkerDistanceRate = 0.03
    options.perspectiveRemovePixelPerCell, options.perspectiveRemoveIgnoredMarginPerCell = 6, 0.25
    if is_new:
        corners, ids, _ = aruco.ArucoDetector(book, options).detectMarkers(gray)
    else:
        corners, ids, _ = aruco.detectMarkers(gray, book, parameters=options)
    numbers = [] if ids is None else ids.ravel().tolist()
    return [(n, each.reshape(4, 2).astype(float)) for n, each in zip(numbers, corners, strict=True)]


def _dictionary(name: str) -> Any:
    return _module().getPredefinedDictionary(getattr(_module(), name))


def _module() -> Any:
    if not hasattr(cv2, "aruco"):
        raise InputError(
            f"this OpenCV ({cv2.__version__}) has no aruco module, which markers need: "
            "install Ubuntu's python3-opencv, or opencv-python-headless 4.7 or later"
        )
    return cv2.aruco
