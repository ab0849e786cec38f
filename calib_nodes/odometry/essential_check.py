"""Checks the camera's adjusted motion against an independent essential-matrix estimate.

For a planar scene such as a wall, two quite different motions fit the flow almost equally well. An
adjustment that starts at the wrong one stays in that local minimum.
"""

import cv2
import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import invert, pose, unit

MIN_RAYS = 30
AGREE_PX = 0.5
# This sets the number of random samples. Few are needed, as the outliers are already removed.
CONFIDENCE = 0.8
# The new motion wins if its direction of travel differs by more than `OTHER_WAY_RAD`, and its
# residual is below `BETTER_SHARE` times the old one.
OTHER_WAY_RAD, BETTER_SHARE = np.radians(12.0), 0.6


def better_motion(first: Array, last: Array, T_first_last: Array, focal_px: float) -> Array | None:
    """A clearly better `T_first_last` with the same length of translation, or None.

    `first` and `last` are the rays to the same landmarks from the two poses.
    """
    ahead = (first[:, 2] > 0.3) & (last[:, 2] > 0.3)
    first, last, limit = first[ahead], last[ahead], AGREE_PX / focal_px
    if (
        len(first) < MIN_RAYS
        or (residual := _mean_residual(first, last, T_first_last, limit)) < limit / 8
    ):
        return None
    flat = (first[:, :2] / first[:, 2:], last[:, :2] / last[:, 2:])
    E, _ = cv2.findEssentialMat(flat[0], flat[1], np.eye(3), cv2.LMEDS, CONFIDENCE, limit)
    if E is None or E.shape != (3, 3):
        return None
    # The four decompositions of E share one line of travel. Test that first, because choosing among
    # them doubles the cost.
    line = np.linalg.svd(E)[2][2]
    if abs(line @ unit(T_first_last[:3, 3])) >= np.cos(OTHER_WAY_RAD):
        return None
    _, R, travel, _ = cv2.recoverPose(E, flat[0], flat[1], np.eye(3))
    fresh = invert(pose(R, travel.ravel() * np.linalg.norm(T_first_last[:3, 3])))
    return fresh if _mean_residual(first, last, fresh, limit) < BETTER_SHARE * residual else None


def _mean_residual(first: Array, last: Array, T_first_last: Array, limit: float) -> float:
    """The mean angle of the rays from their epipolar planes, each capped at `4 * limit`."""
    normals = unit(np.cross(T_first_last[:3, 3], first))
    angles = np.einsum("ij,ij->i", normals, last @ T_first_last[:3, :3].T)
    return float(np.minimum(np.abs(angles), 4 * limit).mean())
