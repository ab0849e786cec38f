"""Turns two cameras to one orientation, so that a point lies on the same row in both images."""

from dataclasses import dataclass

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.poses import invert, unit

# Cameras that need a larger rectifying rotation share too little of their views.
MOST_TURN_RAD = np.radians(25.0)


@dataclass(frozen=True, eq=False)
class Rectified:
    """As in CameraInfo. P's last column is zero for the left or upper camera."""

    R: Array
    P: Array


def rectify(
    first: Intrinsics, second: Intrinsics, T_second_first: Array
) -> tuple[Rectified, Rectified] | None:
    """None if the cameras are no stereo pair. A vertical pair shares columns instead of rows."""
    T = invert(T_second_first)
    R_first_second, baseline = T[:3, :3], T[:3, 3]
    along = int(abs(baseline[1]) > abs(baseline[0]))
    axes = np.zeros((3, 3))
    axes[along] = unit(baseline) * np.sign(baseline[along])
    ahead = R_first_second[:, 2] + [0.0, 0.0, 1.0]
    axes[2] = unit(ahead - (ahead @ axes[along]) * axes[along])
    axes[1 - along] = np.cross(axes[2], axes[along]) * (1 - 2 * along)
    turns = axes, axes @ R_first_second
    if (first.width, first.height) != (second.width, second.height) or any(
        not np.trace(R) > 1 + 2 * np.cos(MOST_TURN_RAD) for R in turns
    ):
        return None
    focal_px, middle = max(first.focal_px, second.focal_px), np.array([first.width, first.height])
    middle = (middle - 1) / 2
    # Choose the principal point so that what was in the middle of the two images stays there.
    seen = sum(R @ lens.unproject(middle) for R, lens in zip(turns, (first, second), strict=True))
    P = np.array([np.eye(3, 4) * [[focal_px], [focal_px], [1.0]]] * 2)
    P[:, :2, 2] = middle - focal_px * np.array(seen)[:2] / np.array(seen)[2]
    P[int(baseline[along] > 0), along, 3] = -focal_px * np.linalg.norm(baseline)
    return Rectified(turns[0], P[0]), Rectified(turns[1], P[1])
