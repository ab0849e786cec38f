"""Fits the transform that overlays best with the given lens, and predicts the overlay's error."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import Factor, Linearization
from calib_nodes.estimation.problem import Problem, Solution
from calib_nodes.estimation.variables import Prior, Values
from calib_nodes.geometry.poses import difference, invert, lengths, transform, unit
from calib_nodes.rig.camera_model import CameraModel
from calib_nodes.rig.estimate import TIME, Estimate
from calib_nodes.rig.keys import BEAM_OFFSET, LENS, POSE, RANGE
from calib_nodes.solver.calibration import ProjectionMap

SAMPLE_POINTS, FEWEST_POINTS = 12_000, 50
# The ranges of the synthetic points used when too few lidar points fall in the image.
USUAL_RANGES_M = (2.0, 4.0, 8.0)
MAP_COLUMNS = 32
# A transform is used for more than overlays, so a prior holds its translation: a shift of this size
# costs as much as one pixel of RMS error.
TRANSLATION_WORTH_M = 0.03


@dataclass(frozen=True, eq=False)
class FieldOfView:
    camera: CameraModel
    # In the lidar's frame. They need not be cropped to the image.
    clouds: Sequence[Array] = ()

    @property
    def lens_was_found(self) -> bool:
        return self.camera.given.origin == "found"

    def points(self, T_camera_lidar: Array) -> Array:
        """A sample of the lidar's points in the image, or synthetic ones if too few are."""
        stride = sum(map(len, self.clouds)) // SAMPLE_POINTS + 1 | 1
        points = np.vstack([np.zeros((0, 3)), *(cloud[::stride] for cloud in self.clouds)])
        points = points[self.camera.given.project_visible(transform(T_camera_lidar, points))[1]]
        if len(points) >= FEWEST_POINTS:
            return points
        rays = self.rays().reshape(-1, 3)
        return transform(invert(T_camera_lidar), np.vstack([rays * r for r in USUAL_RANGES_M]))

    def rays(self) -> Array:
        """(rows, columns, 3): the rays through a regular grid of pixels."""
        lens = self.camera.given
        rows = max(round(MAP_COLUMNS * lens.height / lens.width), 2)
        u, v = ((np.arange(count) + 0.5) / count for count in (MAP_COLUMNS, rows))
        return lens.unproject(np.stack(np.meshgrid(u * lens.width, v * lens.height), axis=-1))


@dataclass(frozen=True, eq=False)
class OverlayFactor(Factor):
    """Reprojection errors against target pixels, scaled so that the cost is their mean square."""

    camera: CameraModel
    points: Array
    pixels: Array

    def linearize(self, values: Values) -> Linearization:
        pixels, jacobians, _ = self.camera.observe(self.points, values)
        weight = len(pixels) ** -0.5
        flat = {key: weight * J.reshape(-1, J.shape[2]) for key, J in jacobians.items()}
        return Linearization(weight * (pixels - self.pixels).ravel(), flat)


class OverlayFit:
    def __init__(
        self, field_of_view: FieldOfView, values: Values, solution: Solution, joint: Estimate
    ) -> None:
        """`values` are the reported values. `joint` is the solution's pose, with any widened σ."""
        self._field_of_view, self._values, self._joint = field_of_view, values, joint
        self._keys = [key for key in (POSE, LENS, RANGE, BEAM_OFFSET) if key in values]
        self._covariance = solution.covariance(*self._keys).copy()
        self._covariance[:TIME, :TIME] = joint.covariance[:TIME, :TIME]
        self._lens_step = solution.values[LENS] - values[LENS]
        self._points = field_of_view.points(values[POSE])
        pixels, self._jacobian = self._projected(self._points)
        self._factor = OverlayFactor(field_of_view.camera, self._points, pixels)
        near = Prior([np.inf] * 3 + [TRANSLATION_WORTH_M] * 3, values[POSE])
        problem = Problem([self._factor], {POSE: near, LENS: Prior(0.0)})
        # This problem's σ is meaningless, and the convergence test uses it, so force an extra step.
        self._fit = problem.solve({POSE: values[POSE], LENS: 0 * values[LENS]}, least_iterations=2)

    @property
    def refined_px(self) -> float:
        """The expected RMS overlay error with the refined lens, for the uncorrected cloud."""
        return self._with_uncertainty(self._factor.linearize(self._values).residuals)

    @property
    def as_given_px(self) -> float:
        return self._with_uncertainty(self._fit.residuals(self._factor))

    @property
    def estimate(self) -> Estimate:
        """The best overlay transform. Lens and extrinsic errors largely cancel in it, so its
        covariance is smaller than the physical mounting's."""
        jacobian = self._jacobian.reshape(-1, len(self._covariance)) / np.sqrt(len(self._points))
        by_errors = self._fit.covariance(POSE) @ jacobian[:, :TIME].T @ jacobian[:, TIME:]
        gain, covariance = np.hstack([np.eye(TIME), by_errors]), self._joint.covariance.copy()
        covariance[TIME, :TIME] = covariance[:TIME, TIME] = 0.0
        covariance[:TIME, :TIME] = gain @ self._covariance @ gain.T
        step = self._shift + np.append(by_errors[:, : len(self._lens_step)] @ self._lens_step, 0.0)
        return replace(self._joint.moved(step), covariance=covariance)

    def covering(self, mounting: Estimate) -> Estimate:
        """The overlay transform with covariance `Σ + d dᵀ`, where d is its step from `mounting`."""
        covariance = mounting.covariance + np.outer(self._shift, self._shift)
        return replace(mounting.moved(self._shift), covariance=covariance)

    def projection_map(self) -> ProjectionMap:
        T, rays = self._values[POSE], self._field_of_view.rays()
        range_m = float(np.median(lengths(transform(T, self._points))))
        variances = self._variances_px(
            self._projected(transform(invert(T), range_m * rays.reshape(-1, 3)))[1]
        )
        return ProjectionMap(range_m, np.sqrt(variances).reshape(rays.shape[:2]))

    @property
    def _shift(self) -> Array:
        return np.append(difference(self._fit.values[POSE], self._values[POSE]), 0.0)

    def _projected(self, points: Array) -> tuple[Array, Array]:
        """The pixels of the points after correcting the lidar's offsets, and their Jacobian with
        respect to `_keys`."""
        ways = {RANGE: -unit(points), BEAM_OFFSET: unit(np.cross([0.0, 0.0, 1.0], points))}
        ways = {key: way for key, way in ways.items() if key in self._keys}
        points = sum((way * self._values[key][0] for key, way in ways.items()), points)
        pixels, jacobians, by_point = self._field_of_view.camera.observe(points, self._values)
        for key, way in ways.items():
            jacobians[key] = by_point @ way[..., None] * np.eye(1, len(self._values[key]))
        return pixels, np.dstack([jacobians[key] for key in self._keys])

    def _variances_px(self, jacobian: Array) -> Array:
        return np.einsum("nki,nki->n", jacobian @ self._covariance, jacobian)

    def _with_uncertainty(self, residuals: Array) -> float:
        return float(np.sqrt(residuals @ residuals + self._variances_px(self._jacobian).mean()))
