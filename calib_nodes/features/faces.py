"""Fits planes to a standing lidar's ranges, modelling the lidar's errors and the faces' warp.

Boxes and boards share this fit. Planes are as in `geometry.planes`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.estimation.problem import Problem
from calib_nodes.estimation.variables import Key, Prior, Values, padded
from calib_nodes.features.range_factor import STANDING_AIM_RAD, hits, range_factor
from calib_nodes.geometry.poses import dots, lengths, unit
from calib_nodes.rig.keys import LIDAR_KEYS
from calib_nodes.rig.lidar_model import LIDAR_PRIORS, Beams

PLANES, SHAPES = Key("planes"), Key("shapes")
# A few faces are too little data to estimate a prior's scale, so each σ is fixed.
FIXED_SIZE_PRIORS = {key: Prior(prior.sigma) for key, prior in LIDAR_PRIORS.items()}
MAX_ITERATIONS = 5
# A limit on χ² per degree of freedom. A flat face of ten rings stays below it 99 times in 100.
FLAT_CHI_SQUARE = 2.0


@dataclass(frozen=True, eq=False)
class Faces:
    """The planes (k, 3) for a lidar with no errors, and their Jacobians for those errors."""

    planes: Array
    # The covariance (3k, 3k) of the planes, conditional on the lidar's errors.
    covariance: Array
    # The Jacobian (3k, size) of the planes with respect to each lidar error.
    by_lidar: Mapping[Key, Array]
    # The constraint that the faces' flatness puts on the lidar's errors.
    # It is independent of the planes' noise.
    flatness: LinearFactor

    def shift(self, values: Values) -> Array:
        """The 3k numbers to add to `planes` under these errors."""
        steps = (J @ padded(values.get(key), J.shape[1]) for key, J in self.by_lidar.items())
        return sum(steps, np.zeros(self.planes.size))

    def no_surer_than_flat(self) -> "Faces":
        """Scale the covariance by the flatness χ², and drop the flatness factor if χ² is high.

        The face may be a car or a coat, whose unevenness must not be taken for lidar errors.
        """
        residuals, jacobians = self.flatness.residuals, self.flatness.jacobians
        effects = np.hstack([J * np.asarray(LIDAR_PRIORS[k].sigma) for k, J in jacobians.items()])
        covariance = np.eye(len(residuals)) + effects @ effects.T
        chi_square = max(
            1.0, residuals @ np.linalg.solve(covariance, residuals) / max(len(residuals), 1)
        )
        flatness = self.flatness.scaled(1.0 if chi_square < FLAT_CHI_SQUARE else 0.0)
        return replace(self, covariance=chi_square * self.covariance, flatness=flatness)

    @cached_property
    def prior_covariance(self) -> Array:
        """The planes' covariance with the lidar's errors marginalised under their priors."""
        effects = [J * np.asarray(LIDAR_PRIORS[key].sigma) for key, J in self.by_lidar.items()]
        return self.covariance + sum(effect @ effect.T for effect in effects)


def fit_faces(beams: Beams, face: Array, planes: Array, shapes: Array) -> Faces:
    """`face` indexes each return's plane, and `planes` is the linearisation point.

    Each column of `shapes` is one mode of deformation: how far 1σ of it moves each return's surface
    away from the lidar. Outliers are down-weighted.
    """
    normals, inverse_distances = unit(planes)[face], lengths(planes)[face]
    distances_m = dots(beams.points, normals) - 1 / inverse_distances
    on_plane = hits(beams.points, normals, distances_m) / inverse_distances[:, None]
    by_planes = (np.eye(len(planes))[face][:, :, None] * on_plane[:, None]).reshape(len(face), -1)
    others = {PLANES: by_planes, SHAPES: -shapes}
    factor = range_factor(beams, normals, distances_m, STANDING_AIM_RAD, others)
    problem = Problem([factor], {**FIXED_SIZE_PRIORS, SHAPES: Prior(1.0)})
    solution = problem.solve({}, max_iterations=MAX_ITERATIONS)
    joint = solution.marginalize([factor], (PLANES, *LIDAR_KEYS))

    # Split into the planes conditional on the lidar's errors, and a factor on those errors alone.
    residuals, jacobians = joint.linearize({})
    A, keys = jacobians[PLANES], [key for key in jacobians if key != PLANES]
    covariance = np.linalg.inv(A.T @ A + 1e-6 * np.eye(planes.size))
    gain, rest = -covariance @ A.T, np.linalg.qr(A, "complete")[0][:, planes.size :].T
    return Faces(
        planes + (gain @ residuals).reshape(planes.shape),
        covariance,
        {key: gain @ jacobians[key] for key in keys},
        LinearFactor({}, rest @ residuals, {key: rest @ jacobians[key] for key in keys}),
    )


def warp_shapes(flat: Array, sigma_m: float) -> Array:
    """Three zero-mean warp modes, two bows and a twist. `flat` runs from -1 to 1 across a face."""
    u, v = flat.T
    return sigma_m * np.column_stack([u * u - 1 / 3, v * v - 1 / 3, u * v])
