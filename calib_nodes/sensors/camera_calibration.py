"""A camera's calibration as its owner states it, and the intrinsics it gives a certain image."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.errors import InputError
from calib_nodes.geometry.camera import Intrinsics, Window
from calib_nodes.geometry.poses import pose
from calib_nodes.sensors.lens_models import (
    MAX_VALUE,
    assumption,
    is_panorama,
    known_model,
    lens_of,
    unsupported,
)
from calib_nodes.sensors.settings import AUTO, RECTIFIED

MIN_FOCAL_PX = 1.0
# Fractions of the image's shorter side. A pinhole of that focal length would see 152° across that
# side. A principal point that near the top left corner is in another unit, or is an offset.
MIN_FOCAL_SHARE, MIN_CENTRE_SHARE = 0.125, 0.03
ROTATION_TOLERANCE = 1e-2


@dataclass(frozen=True, eq=False)
class CameraCalibration:
    """The content of a CameraInfo or an intrinsics file. Unstated parts are None."""

    source: str
    size: tuple[int, int] | None
    K: Array
    # The distortion model's name, as the source spells it.
    model: str = ""
    distortion: tuple[float, ...] = ()
    R: Array | None = None
    P: Array | None = None
    binning: tuple[int, int] = (1, 1)
    # Left, top, width and height, in unbinned pixels.
    roi: tuple[int, int, int, int] | None = None
    # The names and topics by which a file of several cameras knows this one.
    names: tuple[str, ...] = ()
    T_camera_kitti: Array | None = None
    # What was assumed in reading it.
    remarks: tuple[str, ...] = ()
    # If the file gives this camera at several resolutions, the calibration for each.
    resolutions: tuple["CameraCalibration", ...] = ()

    @property
    def has_baseline(self) -> bool:
        """True for the second camera of a stereo pair."""
        return self.P is not None and bool(self.P[:2, 3].any())

    def unless_blank(self) -> "CameraCalibration":
        """UNCALIBRATED if K is all zero, as an uncalibrated driver sends it.
        A panorama is exempt.
        """
        return self if self.K.any() or is_panorama(self.model) else UNCALIBRATED

    def as_model(self, model: str) -> "CameraCalibration":
        """The calibration with the lens model that the user states, which overrides its own."""
        if model in (AUTO, known_model(self.model)):
            return self
        overruled = (
            f"{self.source} names the lens model {self.model!r:.40}, but was read as {model}, as "
            "you asked."
        )
        return replace(
            self,
            model=model,
            remarks=self.remarks + (overruled,) * bool(self.model and model != RECTIFIED),
            resolutions=tuple(each.as_model(model) for each in self.resolutions),
        )

    def notes(self, rectified: bool) -> list[str]:
        """Sentences on what `intrinsics` assumes or leaves out."""
        if self is UNCALIBRATED:
            return []
        if not rectified and known_model(self.model) != RECTIFIED:
            return list(
                filter(None, [*self.remarks, assumption(self.model, self.distortion, self.source)])
            )
        unused = (
            f"The images are taken as rectified, and {self.source} has no projection matrix: its K"
            " was used, without its distortion."
        )
        return [*self.remarks, *[unused] * (self.P is None and any(self.distortion))]

    def intrinsics(self, size: tuple[int, int], rectified: bool) -> Intrinsics:
        """The intrinsics for an image of this width and height."""
        if self is UNCALIBRATED:
            return Intrinsics.unknown(*size)
        if own := next((each for each in self.resolutions if each.size == size), None):
            return own.intrinsics(size, rectified)
        if is_panorama(self.model):
            raise unsupported(self.model, self.source)
        rectified = rectified or known_model(self.model) == RECTIFIED
        K = self._checked(self.P[:, :3] if rectified and self.P is not None else self.K)
        window = self._window(size)
        self._check_pixels(K, min(self.size or size))
        K = K if window is None else np.linalg.solve(window.sensor_from_image, K)
        if not (0 < K[0, 2] < size[0] and 0 < K[1, 2] < size[1]) and self.size is None:
            raise InputError(
                f"{self.source} puts the principal point outside the {size[0]}x{size[1]} image: "
                "give the intrinsics of this camera at this resolution"
            )
        if rectified:
            lens = Intrinsics(*size, K, R_image_camera=self._rectifying_turn())
        else:
            lens = Intrinsics(*size, K, *lens_of(self.model, self.distortion, self.source))
        return replace(
            lens,
            T_camera_rectified=self._T_camera_rectified(),
            T_camera_kitti=self.T_camera_kitti,
            window=window,
        )

    def _T_camera_rectified(self) -> Array | None:
        """None where R or P is unusable, which raw images can do without."""
        if self.P is None or not self.P[0, 0] > MIN_FOCAL_PX < self.P[1, 1]:
            return None
        try:
            R = self._rectifying_turn()
        except InputError:
            return None
        return pose(R.T, R.T @ np.append(self.P[:2, 3] / np.diag(self.P)[:2], 0.0))

    def _checked(self, K: Array) -> Array:
        if not K.any():
            raise InputError(
                f"{self.source} has an all-zero K, so the camera is not calibrated:"
                " find its lens with `calib lens`, and give the file with --intrinsics"
            )
        if K[2, :2].all() and not K[:2, 2].any():
            K = K.T  # As MATLAB writes it.
        shaped = np.allclose([K[1, 0], *K[2]], [0, 0, 0, 1]) and (np.abs(K) < MAX_VALUE).all()
        if not shaped or min(K[0, 0], K[1, 1]) <= MIN_FOCAL_PX:
            raise InputError(
                f"{self.source} has the camera matrix {K.ravel().tolist()}:"
                " it must read fx 0 cx 0 fy cy 0 0 1, in pixels"
            )
        return K.astype(float)

    def _check_pixels(self, K: Array, side_px: int) -> None:
        if np.abs(K[:2, 2]).max() < MIN_CENTRE_SHARE * side_px:
            raise InputError(
                f"{self.source} puts the principal point at ({K[0, 2]:g}, {K[1, 2]:g}), in the "
                "image's corner: cx and cy must be in pixels from the top left, about half of "
                "each side"
            )
        if (focal := min(K[0, 0], K[1, 1])) < MIN_FOCAL_SHARE * side_px:
            raise InputError(
                f"{self.source} has a focal length of {focal:g}, too short for any lens: fx and "
                "fy must be in pixels, which is the focal length divided by the size of one pixel"
            )

    def _window(self, size: tuple[int, int]) -> Window | None:
        """None for an image of the whole sensor, unbinned."""
        if self.size is None or size == self.size:
            return None
        left, top, *sides = self.roi or (0, 0, *self.size)
        expected = sides[0] // self.binning[0], sides[1] // self.binning[1]
        if size != expected:
            offered = [each.size for each in self.resolutions if each.size] or [expected]
            raise InputError(
                f"{self.source} is for images of {' or '.join(f'{w}x{h}' for w, h in offered)}, but"
                f" they are {size[0]}x{size[1]}: give intrinsics for this resolution with"
                " --intrinsics"
            )
        return Window(self.size, (left, top), self.binning)

    def _rectifying_turn(self) -> Array:
        if self.R is None:
            return np.eye(3)
        if not is_rotation(self.R):
            raise InputError(
                f"{self.source} has a rectification R that is not a rotation matrix: correct it"
            )
        U, _, Vt = np.linalg.svd(self.R)
        return U @ Vt


# For a camera whose lens is to be found from the data.
UNCALIBRATED = CameraCalibration("", None, np.zeros((3, 3)))


def is_rotation(R: Array) -> bool:
    fits = (np.abs(R) < 2).all() and np.linalg.det(R) > 0
    return bool(fits and np.abs(R @ R.T - np.eye(3)).max() <= ROTATION_TOLERANCE)


def is_rectified(name: str) -> bool:
    """Whether a topic or folder is named for rectified images. Nothing in a message tells."""
    return bool(re.search(r"(?<![a-z])(rect(ified|ify)?|undistort(ed)?)(?![a-z])", name.lower()))


def stated(matrix: Array | None) -> Array | None:
    """ROS leaves a matrix that it does not know at zero."""
    return matrix if matrix is not None and matrix.any() else None


def from_camera_info(message: Any, source: str) -> CameraCalibration:
    def values(name: str) -> Array:
        # ROS 1 spells these fields in capitals.
        return np.array(getattr(message, name if hasattr(message, name) else name.upper()), float)

    roi = message.roi
    return CameraCalibration(
        source,
        (int(message.width), int(message.height)) if message.width else None,
        values("k").reshape(3, 3),
        message.distortion_model,
        tuple(values("d").tolist()),
        stated(values("r").reshape(3, 3)),
        stated(values("p").reshape(3, 4)),
        (max(1, message.binning_x), max(1, message.binning_y)),
        (roi.x_offset, roi.y_offset, roi.width, roi.height) if roi.width and roi.height else None,
    )
