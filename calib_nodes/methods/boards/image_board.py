"""A board as the camera sees it."""

from dataclasses import dataclass

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.features.image_edges import arc
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.poses import unit


@dataclass(frozen=True, eq=False)
class ImageBoard:
    # Clockwise in the image, in the camera's frame. In metres if `metric`, else at any scale.
    corners: Array
    metric: bool
    # A checkerboard's: of a turn about its centre and a shift; and its corners' RMS miss.
    covariance: Array | None = None
    rms_px: float = 0.0
    # A checkerboard's inner corners, as rays and on the board.
    rays: Array | None = None
    grid_m: Array | None = None

    @property
    def sides(self) -> Array:
        """The lengths of sides 0 and 1."""
        return np.linalg.norm(np.diff(self.corners[:3], axis=0), axis=1)

    @property
    def normal(self) -> Array:
        """Away from the camera."""
        return unit(np.cross(*np.diff(self.corners[:3], axis=0)))

    def outline_px(self, camera: Intrinsics) -> tuple[Array, ...]:
        rays = unit(self.corners)
        return tuple(camera.project(arc(rays[[k, (k + 1) % 4]], 8)) for k in range(4))
