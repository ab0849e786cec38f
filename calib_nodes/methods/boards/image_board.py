"""A board as the camera sees it."""

from dataclasses import dataclass, field

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.features.image_edges import arc
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.poses import unit
from calib_nodes.methods.mirroring import MIRROR


@dataclass(frozen=True, eq=False)
class ImageBoard:
    # Clockwise in the image, in the camera's frame. In metres if `metric`, else at any scale.
    corners: Array
    metric: bool
    # A checkerboard's pose, and its inner corners in the image and about the board's centre.
    T_camera_board: Array = field(default_factory=lambda: np.eye(4))
    pixels: Array = field(default_factory=lambda: np.zeros((0, 2)))
    grid_m: Array = field(default_factory=lambda: np.zeros((0, 3)))

    @property
    def sides(self) -> Array:
        """The lengths of sides 0 and 1."""
        return np.linalg.norm(np.diff(self.corners[:3], axis=0), axis=1)

    @property
    def normal(self) -> Array:
        """Away from the camera."""
        return unit(np.cross(*np.diff(self.corners[:3], axis=0)))

    def mirrored(self) -> "ImageBoard":
        """Its outline alone, as the mirrored image would show it."""
        return ImageBoard(self.corners[::-1] * MIRROR, self.metric)

    def outline_px(self, camera: Intrinsics) -> tuple[Array, ...]:
        rays = unit(self.corners)
        return tuple(camera.project(arc(rays[[k, (k + 1) % 4]], 8)) for k in range(4))
