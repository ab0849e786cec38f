"""How a camera differs from its stated intrinsics: its lens, and its rolling shutter.

The lens variable is a correction with no unit, so that one prior serves every lens: the focal
length and the aspect ratio as shares, the centre in radians, and three radial and two tangential
terms as the share by which each moves the image's corner.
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
# A sensor's pixels are square. Only a lens that is bent unevenly parts fx from fy, by about this.
SQUARE_SIGMA = 1e-3
# CMOS sensors take 18-47 ms from the top row to the bottom, or none.
READOUT_SIGMA_S = 0.025
# A calibration that is poor in one way is likely poor in the others. But pixels are square, and a
# level drive cannot tell their aspect from a height, so that prior never gives way.
GIVES_WAY = [True, False, *[True] * 7]
LENS_NOISE = Noise("lens", 6.0, least_scale=1.0)
CAMERA_PRIORS = {
    LENS: Prior(LENS_SIGMAS, None, [LENS_NOISE if way else None for way in GIVES_WAY], GIVES_WAY),
    READOUT: Prior(READOUT_SIGMA_S, heavy_tailed=True),
}
# A lens that was found from the same data is only a start, and must not count as a measurement.
# It is found with no tangential terms, so their prior stays.
FOUND_LENS_PRIOR = Prior(
    [0.2, 0.001, 0.1, 0.1, 0.2, 0.1, 0.05, *LENS_SIGMAS[7:]], None, None, GIVES_WAY
)
# Where k1, k2, k3, p1 and p2 stand among a model's coefficients, and how many it has.
REFINED_COEFFICIENTS = {
    "plumb_bob": ((0, 1, 4, 2, 3), 5),
    "rational_polynomial": ((0, 1, 4, 2, 3), 8),
    "equidistant": ((0, 1, 2, None, None), 4),
    "omni": ((1, 2, None, 3, 4), 5),
}
# A fisheye's corners lie outside its image circle.
WIDEST_RAD = np.radians(90.0)
NUDGE = 1e-7


class Projection(NamedTuple):
    pixels: Array
    # (n, 2, 3) over the points in the camera's frame, and (n, 2, 9) over the lens.
    by_point: Array
    by_lens: Array


@dataclass(frozen=True, eq=False)
class CameraModel:
    given: Intrinsics

    def lens(self, correction: Array) -> Intrinsics:
        return _corrected(self, tuple(correction.tolist()))

    def project(self, points: Array, correction: Array) -> Projection:
        """Of points (n, 3) in the camera's frame."""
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
        # Every model is linear in the coefficients that are refined, unless its sensor is tilted.
        share = 1e-6 if any(lens.distortion[12:]) else 1.0
        for number, step in enumerate(self._coefficient_steps, 4):
            if step.any():
                moved = bend(rays, tuple((lens.distortion + share * step).tolist()))
                by_lens[number] = (moved - bent) @ F.T / share
        pixels = bent @ F.T + lens.K[:2, 2]
        return Projection(pixels, by_point.transpose(1, 2, 0) @ R, by_lens.transpose(1, 2, 0))

    def observe(self, points: Array, values: Values) -> tuple[Array, dict[Key, Array], Array]:
        """Pixels of the lidar's points, their Jacobians by key, and that over the points."""
        T = values[POSE]
        pixels, by_point, by_lens = self.project(transform(T, points), values[LENS])
        jacobians = {POSE: by_point @ perturbation_jacobian(T, points), LENS: by_lens}
        return pixels, jacobians, by_point @ T[:3, :3]

    def row_phases(self, pixels: Array) -> Array:
        """When each pixel is exposed, in readouts after the middle row."""
        return (pixels[..., 1] + 0.5) / self.given.height - 0.5

    @cached_property
    def _coefficients(self) -> Array:
        stated, count = self.given.distortion, REFINED_COEFFICIENTS[self.given.model][1]
        return np.array([*stated, *[0.0] * (count - len(stated))])

    @cached_property
    def _coefficient_steps(self) -> Array:
        """One row for each distortion term: what a unit of it adds to the coefficients."""
        bend, stated = LENSES[self.given.model], self._coefficients
        angle = min(self.given.half_view_rad / 1.05, WIDEST_RAD)
        corner = np.array([*[np.sin(angle) / np.sqrt(2)] * 2, np.cos(angle)])
        steps, there = np.zeros((5, len(stated))), bend(corner, tuple(stated))
        places = list(REFINED_COEFFICIENTS[self.given.model][0])
        if self.given.model == "plumb_bob" and not stated[4]:
            # A k3 that was left out stays out: Kalibr and others have no place for one.
            places[2] = None
        for step, place in zip(steps, places, strict=True):
            if place is not None:
                step[place] = 1.0
                moved = bend(corner, tuple(stated + step)) - there
                step *= np.linalg.norm(there) / np.linalg.norm(moved)
        return steps


def square_pixels(given: Intrinsics) -> list[LinearFactor]:
    """That fx is fy, unless the given ones are too far apart: then the image was stretched."""
    aspect = given.K[0, 0] / given.K[1, 1] - 1
    if abs(aspect) > 3 * np.hypot(LENS_SIGMAS[1], SQUARE_SIGMA):
        return []
    jacobian = np.eye(1, len(LENS_SIGMAS), 1) / SQUARE_SIGMA
    return [
        LinearFactor({LENS: 0 * LENS_SIGMAS}, np.array([aspect / SQUARE_SIGMA]), {LENS: jacobian})
    ]


@lru_cache(16)
def _corrected(camera: CameraModel, correction: tuple[float, ...]) -> Intrinsics:
    """Kept, as each factor of a solve asks for the same lens, and its tables take long to make."""
    K = camera.given.K.astype(float)
    K[:2, 2] += camera.given.focal_px * np.array(correction[2:4])
    K[:2, :2] *= 1 + correction[0] + correction[1] * np.array([[0.5], [-0.5]])
    distortion = camera._coefficients + correction[4:] @ camera._coefficient_steps
    return replace(camera.given, K=K, distortion=tuple(distortion.tolist()))
