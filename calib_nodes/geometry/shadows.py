"""Which of a lidar's points a camera beside it cannot see."""

import cv2
import numpy as np

from calib_nodes.arrays import Array

# A point counts as hidden if a much nearer one lands within about this angle of it.
SHADOW_RAD = np.radians(0.4)
HIDDEN_BEYOND = 1.3


def unshadowed(pixels: Array, distances_m: Array, focal_px: float) -> Array:
    """Which points no nearer point hides. `pixels` must not be negative."""
    if not len(pixels):
        return np.zeros(0, bool)
    columns, rows = (pixels // max(1, round(focal_px * SHADOW_RAD))).astype(np.intp).T
    nearest_m: Array = np.full((rows.max() + 1, columns.max() + 1), 1e30, np.float32)
    far_first = np.argsort(-distances_m)
    nearest_m[rows[far_first], columns[far_first]] = distances_m[far_first]
    # Fill the gaps between near points, without growing their outline.
    nearest_m = cv2.morphologyEx(nearest_m, cv2.MORPH_OPEN, np.ones((3, 3), np.uint8))
    return distances_m / HIDDEN_BEYOND <= nearest_m[rows, columns]
