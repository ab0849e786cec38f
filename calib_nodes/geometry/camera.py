"""A calibrated camera: between points in its optical frame and pixels."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.lenses import LENSES
from calib_nodes.geometry.poses import unit

# Tolerances of `unproject`, in radians: for a solve, a tracker's measurement, and a prediction.
EXACT, FINE, ROUGH = 1e-9, 2e-5, 3e-3
UNPROJECT_MAX_STEPS = 30
# The focal length as a fraction of the image's longer side. It gives a field of view of 95°,
# between an ordinary lens and a fisheye.
GUESSED_FOCAL_SHARE = 0.6


@dataclass(frozen=True)
class Window:
    """The part of its sensor that a binned or cropped image shows, in the sensor's pixels."""

    sensor_size: tuple[int, int]
    top_left: tuple[int, int]
    binning: tuple[int, int]

    @property
    def sensor_from_image(self) -> Array:
        """3×3, on homogeneous pixels. A binned pixel's centre is the middle of its block."""
        steps, matrix = np.array(self.binning), np.diag([*self.binning, 1.0])
        matrix[:2, 2] = self.top_left + (steps - 1) / 2
        return matrix


@dataclass(frozen=True, eq=False)
class Intrinsics:
    """Pixel (0, 0) is the centre of the top left pixel.

    `R_image_camera` is the rectifying rotation of a rectified image. It is applied here, so that
    every caller works in the camera frame that the result names.
    """

    width: int
    height: int
    K: Array
    model: str = "plumb_bob"
    distortion: tuple[float, ...] = ()
    R_image_camera: Array = field(default_factory=lambda: np.eye(3))
    # From CameraInfo's R and P. Both cameras of a stereo pair share the rectified frame.
    T_camera_rectified: Array | None = None
    # For the exports: the images' topic, and the pose of KITTI's unrectified camera 0 in this
    # camera's frame.
    topic: str = ""
    T_camera_kitti: Array | None = None
    # None where the image is the whole sensor's, unbinned.
    window: Window | None = None
    # A lens that nobody stated is `unknown`, and only a guess, until it is `found` from the data.
    origin: Literal["given", "unknown", "found"] = "given"

    @classmethod
    def unknown(cls, width: int, height: int) -> "Intrinsics":
        K = np.diag([*[GUESSED_FOCAL_SHARE * max(width, height)] * 2, 1.0])
        K[:2, 2] = (width - 1) / 2, (height - 1) / 2
        return cls(width, height, K, "equidistant", origin="unknown")

    @cached_property
    def focal_px(self) -> float:
        """The focal length in pixels per radian, at the principal point."""
        angle = 1e-4
        return float(self.K[0, 0] * self._bend(np.array([angle, 0.0, 1.0]))[0] / angle)

    def project(self, points: Array) -> Array:
        """Pixels of points (..., 3). They mean nothing for points that the camera cannot see."""
        return self._bend(points @ self.R_image_camera.T) @ self.K[:2, :2].T + self.K[:2, 2]

    def project_visible(self, points: Array, margin_px: float = 0.0) -> tuple[Array, Array]:
        """Pixels, and which of them lie at least `margin_px` inside the image."""
        pixels = self.project(points)
        last = np.array([self.width - 1, self.height - 1])
        inside = ((pixels >= margin_px) & (pixels <= last - margin_px)).all(axis=-1)
        ahead = unit(points) @ self.R_image_camera[2] > np.cos(self.half_view_rad)
        return pixels, inside & ahead

    def projection_jacobian(self, points: Array) -> Array:
        """The Jacobian (..., 2, 3) of the pixels with respect to the points."""
        step = 1e-6 * np.linalg.norm(points, axis=-1)[..., None, None]
        centres, nudges = points[..., None, :], step * np.eye(3)
        jacobian = (self.project(centres + nudges) - self.project(centres - nudges)) / (2 * step)
        return np.swapaxes(jacobian, -1, -2)

    def unproject(self, pixels: Array, tolerance: float = EXACT) -> Array:
        """Unit rays through pixels (..., 2). Past the lens model's reach, the nearest ray."""
        wanted = (np.asarray(pixels, float) - self.K[:2, 2]) @ np.linalg.inv(self.K[:2, :2]).T
        angles, radii = self._radial_profile
        aim = wanted
        for _ in range(UNPROJECT_MAX_STEPS):
            # The table inverts the radial part; the loop only removes the small remainder.
            radius = np.sqrt(aim[..., :1] ** 2 + aim[..., 1:] ** 2) + 1e-30
            angle = np.interp(radius, radii, angles)
            rays = np.concatenate([aim * (np.sin(angle) / radius), np.cos(angle)], axis=-1)
            residual = (wanted - self._bend(rays)) * (radius < radii[-1])
            if np.abs(residual).max(initial=0.0) < tolerance:
                break
            aim = aim + residual
        return rays @ self.R_image_camera

    def shrunk(self, factor: float) -> "Intrinsics":
        """The same camera, for an image whose pixels are `factor` times as large."""
        K = self.K.astype(float)
        K[:2] /= factor
        K[:2, 2] += (1 / factor - 1) / 2
        width, height = (int(np.ceil(side / factor)) for side in (self.width, self.height))
        return replace(self, width=width, height=height, K=K, window=None)

    def of_sensor(self) -> "Intrinsics":
        """The intrinsics of the whole sensor, before binning or cropping,
        as CameraInfo has them.
        """
        if self.window is None:
            return self
        (width, height), K = self.window.sensor_size, self.window.sensor_from_image @ self.K
        return replace(self, width=width, height=height, K=K, window=None)

    @cached_property
    def half_view_rad(self) -> float:
        """The widest angle off the axis that is seen. Beyond it, distortion may fold back."""
        corners = np.array([[0, 0], [1, 0], [0, 1], [1, 1]]) * [self.width, self.height]
        reach = np.linalg.norm((corners - self.K[:2, 2]) / np.diag(self.K)[:2], axis=1).max()
        angles, radii = self._radial_profile
        return float(np.interp(1.05 * reach, radii, angles))

    @cached_property
    def _radial_profile(self) -> tuple[Array, Array]:
        """A table of image radius against angle off the axis, up to where it stops rising."""
        pinhole = self.model in ("plumb_bob", "rational_polynomial")
        angles = np.radians(np.linspace(0, 88 if pinhole else 150, 3000))
        sin, cos, zero = np.sin(angles), np.cos(angles), np.zeros_like(angles)
        right, left = (self._bend(np.stack([x, zero, cos], axis=-1))[:, 0] for x in (sin, -sin))
        radii = (right - left) / 2
        folds = np.flatnonzero(np.diff(radii) <= 0)
        end = folds[0] + 1 if len(folds) else len(radii)
        return angles[:end], radii[:end]

    def _bend(self, rays: Array) -> Array:
        return LENSES[self.model](rays, self.distortion)
