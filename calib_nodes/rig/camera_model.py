"""How a camera differs from its stated intrinsics: its lens, and its rolling shutter.

The lens variable is a dimensionless correction, so that one prior serves every lens. Its nine
elements are the relative changes of the focal length and of the aspect ratio, the principal point's
shift in radians (two), and three radial and two tangential terms. Each distortion term is the
displacement that it causes at the image's corner, as a fraction of that corner's radius.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.estimation.variables import Key, Noise, Prior, Values
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.lenses import LENSES
from calib_nodes.geometry.poses import perturbation_jacobian, transform
from calib_nodes.rig.keys import LENS, POSE, READOUT

# Chessboard calibrations of six views repeat to 0.8% in focal length and 4-6 px in the centre.
LENS_SIGMAS = np.array([0.008, 0.001, 0.006, 0.006, 0.005, 0.003, 0.002, 0.001, 0.001])
# A sensor's pixels are square. Only an asymmetric lens makes fx / fy differ from 1, by about this.
SQUARE_SIGMA = 1e-3
# A rolling shutter takes 18-47 ms from the top row to the bottom, and a global shutter 0.
READOUT_SIGMA_S = 0.025
# Which elements' priors may widen. A calibration that is poor in one parameter is probably poor in
# the others. The aspect ratio's never widens: pixels are square, and a level drive cannot tell an
# error in the aspect ratio from one in the camera's height.
GIVES_WAY = [True, False, *[True] * 7]
LENS_NOISE = Noise("lens", 6.0, least_scale=1.0)
CAMERA_PRIORS = {
    LENS: Prior(LENS_SIGMAS, None, [LENS_NOISE if way else None for way in GIVES_WAY], GIVES_WAY),
    READOUT: Prior(READOUT_SIGMA_S, heavy_tailed=True),
}
# A lens estimated from the same data is only an initial value, and must not count as a measurement.
# That estimate has no tangential terms, so those keep their usual prior.
FOUND_LENS_PRIOR = Prior(
    [0.2, 0.001, 0.1, 0.1, 0.2, 0.1, 0.05, *LENS_SIGMAS[7:]], None, None, GIVES_WAY
)
# For each model: the indices of k1, k2, k3, p1 and p2, and its number of coefficients.
REFINED_COEFFICIENTS = {
    "plumb_bob": ((0, 1, 4, 2, 3), 5),
    "rational_polynomial": ((0, 1, 4, 2, 3), 8),
    "equidistant": ((0, 1, 2, None, None), 4),
    "omni": ((1, 2, None, 3, 4), 5),
}
# A cap on the corner ray's angle, because a fisheye image's corners lie outside its image circle.
WIDEST_RAD = np.radians(90.0)
NUDGE = 1e-7


class Projection(NamedTuple):
    pixels: Array
    # The Jacobians with respect to the camera-frame points (n, 2, 3) and the lens (n, 2, 9).
    by_point: Array
    by_lens: Array


@dataclass(frozen=True, eq=False)
class CameraModel:
    given: Intrinsics

    def lens(self, correction: Array) -> Intrinsics:
        return _corrected(self, tuple(correction.tolist()))

    def project(self, points: Array, correction: Array) -> Projection:
        """Projects points (n, 3) in the camera's frame through the corrected lens."""
        lens = self.lens(correction)
        bend, F, R = LENSES[lens.model], lens.K[:2, :2], lens.R_image_camera
        rays = points @ R.T
        nudges = NUDGE * np.abs(rays).max(axis=1, keepdims=True)
        bent, *beside = bend(rays + np.eye(4, 3, -1)[:, None] * nudges, lens.distortion)
        by_point = (np.array(beside) - bent) / nudges @ F.T
        by_lens = np.zeros((len(LENS_SIGMAS), len(points), 2))
        by_lens[0] = bent @ self.given.K[:2, :2].T
        by_lens[1] = by_lens[0] * [0.5, -0.5]
        by_lens[2:4] = self.given.focal_px * np.eye(2)[:, None]
        # Every model is linear in the refined coefficients, so a unit step gives the exact
        # derivative. Only a tilted sensor needs a small step.
        share = 1e-6 if any(lens.distortion[12:]) else 1.0
        for number, step in enumerate(self._coefficient_steps, 4):
            if step.any():
                moved = bend(rays, tuple((lens.distortion + share * step).tolist()))
                by_lens[number] = (moved - bent) @ F.T / share
        pixels = bent @ F.T + lens.K[:2, 2]
        return Projection(pixels, by_point.transpose(1, 2, 0) @ R, by_lens.transpose(1, 2, 0))

    def observe(self, points: Array, values: Values) -> tuple[Array, dict[Key, Array], Array]:
        """Projects lidar-frame points. Returns the pixels, their Jacobians with respect to the pose
        and the lens, and their Jacobian with respect to the points."""
        T = values[POSE]
        pixels, by_point, by_lens = self.project(transform(T, points), values[LENS])
        jacobians = {POSE: by_point @ perturbation_jacobian(T, points), LENS: by_lens}
        return pixels, jacobians, by_point @ T[:3, :3]

    def row_phases(self, pixels: Array) -> Array:
        """Each pixel's exposure time after the middle row's, as a fraction of the readout time."""
        return (pixels[..., 1] + 0.5) / self.given.height - 0.5

    @cached_property
    def _coefficients(self) -> Array:
        stated, count = self.given.distortion, REFINED_COEFFICIENTS[self.given.model][1]
        return np.array([*stated, *[0.0] * (count - len(stated))])

    @cached_property
    def _coefficient_steps(self) -> Array:
        """(5, coefficients): the coefficients' change per unit of each distortion term."""
        bend, stated = LENSES[self.given.model], self._coefficients
        angle = min(self.given.half_view_rad / 1.05, WIDEST_RAD)
        corner = np.array([*[np.sin(angle) / np.sqrt(2)] * 2, np.cos(angle)])
        steps, there = np.zeros((5, len(stated))), bend(corner, tuple(stated))
        places = list(REFINED_COEFFICIENTS[self.given.model][0])
        if self.given.model == "plumb_bob" and not stated[4]:
            # If the given lens has no k3, add none: Kalibr and other tools cannot store one.
            places[2] = None
        for step, place in zip(steps, places, strict=True):
            if place is not None:
                step[place] = 1.0
                moved = bend(corner, tuple(stated + step)) - there
                step *= np.linalg.norm(there) / np.linalg.norm(moved)
        return steps


def square_pixels(given: Intrinsics) -> list[LinearFactor]:
    """A factor for `fx == fy`, unless they differ so much that the image was stretched."""
    aspect = given.K[0, 0] / given.K[1, 1] - 1
    if abs(aspect) > 3 * np.hypot(LENS_SIGMAS[1], SQUARE_SIGMA):
        return []
    jacobian = np.eye(1, len(LENS_SIGMAS), 1) / SQUARE_SIGMA
    return [
        LinearFactor({LENS: 0 * LENS_SIGMAS}, np.array([aspect / SQUARE_SIGMA]), {LENS: jacobian})
    ]


@lru_cache(16)
def _corrected(camera: CameraModel, correction: tuple[float, ...]) -> Intrinsics:
    """Cached: every factor of a solve needs the same lens, and its tables are slow to build."""
    K = camera.given.K.astype(float)
    K[:2, 2] += camera.given.focal_px * np.array(correction[2:4])
    K[:2, :2] *= 1 + correction[0] + correction[1] * np.array([[0.5], [-0.5]])
    distortion = camera._coefficients + correction[4:] @ camera._coefficient_steps
    return replace(camera.given, K=K, distortion=tuple(distortion.tolist()))
