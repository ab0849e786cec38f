"""Finds the corners that move with the camera: the robot's own body, a burnt-in clock, or dirt."""

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.poses import lengths
from calib_nodes.odometry.corners import grid_cells

# A corner is stuck if it has never moved this far from its first tracked position,
STAYS_PX = 1.5
# while most of the image has moved by this angle. Even distant objects move with a rotation.
PICTURE_MOVED_RAD = np.radians(10.0)
# The robot's body extends from one side of the image over at most this fraction of it.
BODY_REACH = 0.4


class StuckCorners:
    """A corner that has ever moved is never marked stuck. So a passer-by cannot cause a static
    scene to be discarded."""

    def __init__(self) -> None:
        self._ids, self._pixels, self._first_px = np.zeros(0, np.int64), *np.zeros((2, 0, 2))
        # How far the image has moved while each corner stayed still, or -inf once the corner moved.
        self._passed_rad = np.zeros(0)

    def holds(self, ids: Array) -> Array:
        return np.isin(ids, self._ids[self._passed_rad > PICTURE_MOVED_RAD])

    def among(self, ids: Array, pixels: Array, lens: Intrinsics) -> Array:
        """Updates with the next image's corners, and returns the mask of those that are stuck."""
        _, now, before = np.intersect1d(ids, self._ids, True, return_indices=True)
        first_px, passed_rad = pixels.copy(), np.zeros(len(ids))
        first_px[now], passed_rad[now] = self._first_px[before], self._passed_rad[before]
        if len(now):
            moves_px = lengths(pixels[now] - self._pixels[before])
            moved_px = _picture_move_px(pixels[now], moves_px, lens)
            passed_rad[now] += moved_px / lens.focal_px * (moved_px > STAYS_PX)
        passed_rad[lengths(pixels - first_px) > STAYS_PX] = -np.inf
        self._ids, self._pixels = ids, pixels
        self._first_px, self._passed_rad = first_px, passed_rad
        return passed_rad > PICTURE_MOVED_RAD


def _picture_move_px(pixels: Array, moves_px: Array, lens: Intrinsics) -> float:
    """The median motion over grid cells, since a textured bumper may hold most corners."""
    stays, places = moves_px < STAYS_PX, pixels / (lens.width, lens.height)
    depths = np.hstack([places, 1 - places])[stays].max(axis=0, initial=0.0)
    if depths.min() < BODY_REACH and not stays.all():
        # Among bare walls, the robot's body may hold most of the textured cells too. It lies along
        # one side of the image, so ignore the still corners if they all do.
        pixels, moves_px = pixels[~stays], moves_px[~stays]
    cells = grid_cells(pixels, (lens.height, lens.width))
    fastest_px = np.zeros(cells.max() + 1)
    np.maximum.at(fastest_px, cells, moves_px)
    return float(np.median(fastest_px[np.unique(cells)]))
