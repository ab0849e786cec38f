"""A board as the camera sees it."""

from dataclasses import dataclass, field

import cv2
import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.features.image_edges import arc
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.poses import kabsch, pose, rotation_matrix, transform, unit
from calib_nodes.methods.boards.printed import CORNER_SIGNS, PrintedTarget
from calib_nodes.methods.boards.sightings import Sighting
from calib_nodes.methods.mirroring import MIRROR

# A larger reprojection error means misnumbered points. The limit allows for poor intrinsics.
MAX_RMS_PX = 3.0


@dataclass(frozen=True, eq=False)
class ImageBoard:
    # Clockwise in the image, in the camera's frame. In metres if `metric`, else at any scale.
    corners: Array
    metric: bool
    # For a printed target: its pose, its points' pixels, and their positions on the board.
    T_camera_board: Array = field(default_factory=lambda: np.eye(4))
    pixels: Array = field(default_factory=lambda: np.zeros((0, 2)))
    grid_m: Array = field(default_factory=lambda: np.zeros((0, 3)))
    target: PrintedTarget | None = None
    # The board's index among those in its image.
    number: int = 0

    @property
    def sides(self) -> Array:
        """The lengths of sides 0 and 1."""
        return np.linalg.norm(np.diff(self.corners[:3], axis=0), axis=1)

    @property
    def normal(self) -> Array:
        """The board's unit normal, pointing away from the camera."""
        return unit(np.cross(*np.diff(self.corners[:3], axis=0)))

    def mirrored(self) -> "ImageBoard":
        """Its outline alone, as the mirrored image would show it."""
        return ImageBoard(self.corners[::-1] * MIRROR, self.metric)

    def outline_px(self, camera: Intrinsics) -> tuple[Array, ...]:
        rays = unit(self.corners)
        return tuple(camera.project(arc(rays[[k, (k + 1) % 4]], 8)) for k in range(4))


def facing_pinhole(rays: Array) -> tuple[Array, Array]:
    """The rotation into a virtual pinhole that faces these rays, and their image coordinates in it.

    OpenCV's PnP needs a pinhole, and a fisheye's rays need not meet the camera's own image plane.
    """
    R_facing = kabsch(np.array([[0.0, 0, 1]]), unit(rays.mean(axis=0))[None])
    return R_facing, (rays @ R_facing.T)[:, :2] / np.maximum(rays @ R_facing[2], 0.05)[:, None]


def locate(camera: Intrinsics, seen: Sighting, number: int = 0) -> ImageBoard | None:
    """The board's pose by PnP. None if the reprojection error is too large."""
    rays, places = camera.unproject(seen.pixels), seen.places_m
    if not np.isfinite(rays).all():
        return None
    R_facing, flat = facing_pinhole(rays)
    _, turn, shift = cv2.solvePnP(places, flat, np.eye(3), np.zeros(4), flags=cv2.SOLVEPNP_IPPE)
    turn, shift = cv2.solvePnPRefineLM(places, flat, np.eye(3), np.zeros(4), turn, shift)
    T = pose(R_facing.T @ rotation_matrix(turn.ravel()), shift.ravel() @ R_facing)
    if not np.sqrt(np.mean((camera.project(transform(T, places)) - seen.pixels) ** 2)) < MAX_RMS_PX:
        return None
    corners = transform(T, np.pad(CORNER_SIGNS * seen.target.extent_m, ((0, 0), (0, 1))))
    return ImageBoard(corners, True, T, seen.pixels, places, seen.target, number)
