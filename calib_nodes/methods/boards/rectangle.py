"""A rectangle on a panel: a board's outline, or a printed target."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.features.edge_points import GAUSS_SHARES
from calib_nodes.geometry.poses import unit
from calib_nodes.methods.boards.panels import Panel
from calib_nodes.methods.boards.printed import CORNER_SIGNS, PrintedTarget


def turned(angle: float) -> Array:
    """The 2D rotation whose rows are the axes of a rectangle at this angle."""
    return np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])


@dataclass(frozen=True, eq=False)
class Rectangle:
    panel: Panel
    # Its centre's two flat coordinates, its angle, its width and its height.
    shape: Array
    shape_covariance: Array
    # The derivative of `shape` with respect to the beam-width bias, per radian.
    by_beam_width: Array
    # False if the rectangle was located by a target's print or holes.
    is_outline: bool = True
    # If it was placed as this target, corner 0 is the target's upper left.
    target: PrintedTarget | None = None

    @property
    def size_m(self) -> Array:
        return self.shape[3:]

    @cached_property
    def corners(self) -> Array:
        return self._corners(np.zeros(8))

    @cached_property
    def centre(self) -> Array:
        return self.corners.mean(axis=0)

    @cached_property
    def jacobian(self) -> Array:
        """The corners' Jacobian (4, 3, 8) for the plane's three parameters and the shape's five."""
        J = np.stack([self._corners(step) - self.corners for step in 1e-7 * np.eye(8)], 2) / 1e-7
        # If the plane tilts, corners that follow their beams form a trapezoid. Replace it by the
        # nearest rectangle, which is what the outline's fit would have given.
        in_plane = self.panel.axes[:2].T @ self.panel.axes[:2] @ J[..., :3]
        outward = np.cross(np.roll(self.corners, -1, axis=0) - self.corners, self.panel.axes[2])
        mixtures = np.eye(4) + GAUSS_SHARES[:, None, None] * (np.roll(np.eye(4), 1, 1) - np.eye(4))
        across = np.einsum("gsc,si->gsci", mixtures, unit(outward)).reshape(8, 12)
        by_shape = J[..., 3:].reshape(12, 5)
        refit = np.linalg.lstsq(across @ by_shape, across @ in_plane.reshape(12, 3), rcond=None)[0]
        J[..., :3] += J[..., 3:] @ refit - in_plane
        return J

    def within(self, flat: Array, margin_m: float) -> Array:
        own = (flat - self.shape[:2]) @ turned(self.shape[2]).T
        return np.asarray((np.abs(own) < self.size_m / 2 - margin_m).all(axis=1))

    def _corners(self, step: Array) -> Array:
        shape = self.shape + step[3:]
        flat = shape[:2] + CORNER_SIGNS * shape[3:] @ turned(shape[2])
        return self.panel.solid(flat, self.panel.plane + step[:3])
