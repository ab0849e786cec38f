"""Finds the corners that move with the camera: the robot's own body, a burnt-in clock, or dirt."""

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.poses import lengths
from calib_nodes.odometry.corners import grid_cells

# A corner is stuck if it has never been this far from where it was first followed to,
STAYS_PX = 1.5
# though most parts of the picture have since moved by this much. Far things move more.
PICTURE_MOVED_RAD = np.radians(10.0)


class StuckCorners:
    """One that moves after all is free for good, so a passer-by cannot hide a standing scene."""

    def __init__(self) -> None:
        self._ids, self._pixels, self._first_px = np.zeros(0, np.int64), *np.zeros((2, 0, 2))
        # How far the picture has moved while each corner stayed. -inf once the corner has moved.
        self._passed_rad = np.zeros(0)

    def holds(self, ids: Array) -> Array:
        return np.isin(ids, self._ids[self._passed_rad > PICTURE_MOVED_RAD])

    def among(self, ids: Array, pixels: Array, lens: Intrinsics) -> Array:
        """Takes the next image's corners, and marks those that are stuck."""
        _, now, before = np.intersect1d(ids, self._ids, True, return_indices=True)
        first_px, passed_rad = pixels.copy(), np.zeros(len(ids))
        first_px[now], passed_rad[now] = self._first_px[before], self._passed_rad[before]
        if len(now):
            # By area, since a textured bumper may hold most of the corners.
            cells = grid_cells(pixels[now], (lens.height, lens.width))
            fastest_px = np.zeros(cells.max() + 1)
            np.maximum.at(fastest_px, cells, lengths(pixels[now] - self._pixels[before]))
            moved_px = np.median(fastest_px[np.unique(cells)])
            passed_rad[now] += moved_px / lens.focal_px * (moved_px > STAYS_PX)
        passed_rad[lengths(pixels - first_px) > STAYS_PX] = -np.inf
        self._ids, self._pixels = ids, pixels
        self._first_px, self._passed_rad = first_px, passed_rad
        return passed_rad > PICTURE_MOVED_RAD
