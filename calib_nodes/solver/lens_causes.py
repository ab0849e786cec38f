"""Detects two setup mistakes from the refined lens: undistorted images, and rotated images."""

import numpy as np

from calib_nodes.diagnostic import Diagnostic
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.poses import lengths

UNDISTORTED = Diagnostic(
    "already_undistorted",
    "The images seem to be undistorted already, though their intrinsics state a distortion: run "
    "again with --lens-model rectified (for the nodes, the setting sensors.lens_model), which "
    "uses the projection matrix P of the intrinsics.",
)
TURNED = Diagnostic(
    "images_turned",
    "The principal point lies where it would if the images had been turned by 180° since the "
    "camera was calibrated: switch that rotation off in the driver, or use the refined lens with "
    "refined.yaml.",
)
# A mistake is reported if it leaves less than `LEFT_SHARE` of the discrepancy unexplained. The
# discrepancy must exceed `ORDINARY_SHARE` of the image's width, which is an ordinary calibration's
# error: 4-6 px in the principal point of an image 1000 px wide.
LEFT_SHARE, ORDINARY_SHARE = 0.35, 0.006


def lens_causes(given: Intrinsics, refined: Intrinsics) -> tuple[Diagnostic, ...]:
    size = np.array([given.width, given.height]) - 1
    centre, found = given.K[:2, 2], refined.K[:2, 2]
    stated_px, left_px = _bend_px(given), _bend_px(refined)
    undistorted = given.model in ("plumb_bob", "rational_polynomial") and _explains(
        stated_px, left_px, given
    )
    as_given_px, turned_px = lengths(np.array([centre, size - centre]) - found)
    turned = _explains(as_given_px, turned_px, given)
    return (*[UNDISTORTED] * undistorted, *[TURNED] * turned)


def _explains(before_px: float, after_px: float, lens: Intrinsics) -> bool:
    return bool(before_px > ORDINARY_SHARE * lens.width and after_px < LEFT_SHARE * before_px)


def _bend_px(lens: Intrinsics) -> float:
    """The RMS displacement by the distortion, over the outer part of the image's diagonal."""
    pixels = np.linspace(0.05, 0.3, 6)[:, None] * [lens.width, lens.height]
    rays = lens.unproject(pixels) @ lens.R_image_camera.T
    straight = (rays / np.maximum(rays[:, 2:], 1e-3)) @ lens.K[:2].T
    return float(np.sqrt(np.mean(lengths(straight - pixels) ** 2)))
