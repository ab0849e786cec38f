"""A return's distance from its plane: `r = n · (T_world_lidar(t) p - c)`, with p corrected."""

from dataclasses import dataclass, replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import Linearization
from calib_nodes.estimation.robust import robust_weights
from calib_nodes.estimation.variables import Values
from calib_nodes.features.range_factor import RANGE_NOISE_M, ROUGHNESS_M, hits
from calib_nodes.geometry.groups import cell_keys, means, sums
from calib_nodes.geometry.poses import cross, dots, lengths
from calib_nodes.model.planes import PLANES, Planes
from calib_nodes.model.returns import Returns
from calib_nodes.model.spline import Spline
from calib_nodes.rig.keys import CLOCK, ELEVATION, POSE, SWEEP
from calib_nodes.rig.warp import VIEW, WARP, warp_directions

# The σ of a beam's direction, relative to the trajectory.
AIM_RAD = np.radians(0.04)
# A flat surface's variance is within this many times the median. Any excess counts as shape.
USUAL_SCATTER = 1.3
# The returns of a surface that is not flat count as about this many independent measurements.
SHAPE_DEGREES = 20


@dataclass(frozen=True, eq=False)
class ReturnsOnPlanes:
    returns: Returns
    planes: Array
    # (2, pairs): neighbouring returns on one plane. If given, the noise includes each plane's
    # shape.
    neighbours: Array | None = None
    # Zeroes the Jacobian for tilt and height, which a level 2D lidar's upright planes do not show.
    is_level: bool = False

    def linearize(self, spline: Spline, planes: Planes, values: Values) -> Linearization:
        lidar, beams = self.returns.lidar, self.returns.beams
        poses, points, ways = self.returns.placed(spline, values)
        normals = planes.normals.take(self.planes, axis=0)
        distances_m = planes.distances_m(points, self.planes)
        # Evaluate the Jacobians where the beams meet the planes. At the measured points they would
        # share the residuals' range noise, and bias the fit.
        points = points + hits(ways, normals, distances_m) - ways
        T = values[POSE.of(lidar)]
        own_normals = poses.to_body(normals) @ T[:3, :3].T
        met = replace(beams, points=hits(beams.points, own_normals, distances_m))
        by_errors = met.correction_jacobians(own_normals, np.ones(len(points)))
        by_errors[ELEVATION] = met.elevation_jacobian(own_normals)
        if (view := values.get(VIEW.of(lidar))) is not None:
            by_errors[WARP] = dots(warp_directions(met.points, view), own_normals).T
        by_errors = {key.of(lidar): J for key, J in by_errors.items()}
        distances_m += sum(J @ values[key][: J.shape[1]] for key, J in by_errors.items())

        weights = self._weights(distances_m, ways, normals)[:, None]
        by_pose = np.hstack([cross(points - poses.positions, normals), normals]) * weights
        by_mount = -np.hstack([cross(met.points - T[:3, 3], own_normals), own_normals]) * weights
        if self.is_level:
            by_mount[:, [0, 1, 5]] = 0.0
        by_time = dots(by_pose, poses.velocities)[:, None]
        jacobians = {
            **poses.jacobians(by_pose[:, None]),
            PLANES: planes.jacobian(points, self.planes, weights[:, 0]),
            POSE.of(lidar): by_mount,
            CLOCK.of(lidar): by_time,
            SWEEP.of(lidar): by_time * self.returns.phases_s[:, None],
            **{key: J * weights for key, J in by_errors.items()},
        }
        return Linearization(distances_m * weights[:, 0], jacobians)

    def _weights(self, distances_m: Array, ways: Array, normals: Array) -> Array:
        """Each return's 1 / σ.

        A surface's shape error is common to its returns, and does not average out.
        """
        own, ranges_m = self.planes, lengths(ways)
        facing = dots(ways, normals) / ranges_m
        variances = (RANGE_NOISE_M * facing) ** 2 + (AIM_RAD * ranges_m) ** 2 * (1 - facing**2)
        variances += ROUGHNESS_M**2
        errors = distances_m / np.sqrt(variances)
        scales = means(own, errors**2)
        typical = np.median(scales[own[::5]])
        robust = robust_weights(errors**2 / np.maximum(scales, typical)[own])
        shared = np.zeros(len(scales))
        if self.neighbours is not None:
            # Curvature shows as covariance between neighbours, and fine relief as excess variance.
            plane, products = own[self.neighbours[0]], errors[self.neighbours].prod(axis=0)
            bend = sums(plane, products, len(scales)) / np.bincount(plane, None, len(scales)).clip(
                1
            )
            shape = np.maximum(bend, scales - USUAL_SCATTER * typical).clip(0)
            shared = shape * np.bincount(own) / SHAPE_DEGREES
        return np.sqrt(robust / (variances * (np.maximum(scales, typical) + shared)[own]))


def neighbours_on(planes: Array, points: Array, apart_m: float) -> Array:
    cells = cell_keys(points, apart_m)
    order = np.lexsort((cells, planes))
    pairs = (np.diff(cells[order]) == 0) & (np.diff(planes[order]) == 0)
    return np.array([order[:-1][pairs], order[1:][pairs]])
