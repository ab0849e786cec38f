"""A return's distance from its plane: `r = n · (T_world_lidar(t) p - c)`, less the lidar's errors."""

from dataclasses import dataclass, replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import Linearization
from calib_nodes.estimation.robust import robust_weights
from calib_nodes.estimation.variables import Values
from calib_nodes.features.range_factor import RANGE_NOISE_M, ROUGHNESS_M, hits
from calib_nodes.geometry.groups import means
from calib_nodes.geometry.poses import cross, dots, lengths
from calib_nodes.model.planes import PLANES, Planes
from calib_nodes.model.returns import Returns
from calib_nodes.model.spline import Spline
from calib_nodes.rig.keys import CLOCK, ELEVATION, POSE

# How far a beam may point from where the trajectory has it.
AIM_RAD = np.radians(0.04)


@dataclass(frozen=True, eq=False)
class ReturnsOnPlanes:
    returns: Returns
    planes: Array

    def linearize(self, spline: Spline, planes: Planes, values: Values) -> Linearization:
        lidar, beams = self.returns.lidar, self.returns.beams
        poses, points, ways = self.returns.placed(spline, values)
        normals = planes.normals.take(self.planes, axis=0)
        distances_m = planes.distances_m(points, self.planes)
        # Range noise is in both a return and its distance. Jacobians at the hit are free of it.
        points = points + hits(ways, normals, distances_m) - ways
        T = values[POSE.of(lidar)]
        own_normals = poses.to_body(normals) @ T[:3, :3].T
        met = replace(beams, points=hits(beams.points, own_normals, distances_m))
        by_errors = met.correction_jacobians(own_normals, np.ones(len(points)))
        by_errors[ELEVATION] = met.elevation_jacobian(own_normals)
        by_errors = {key.of(lidar): J for key, J in by_errors.items()}
        distances_m += sum(J @ values[key][: J.shape[1]] for key, J in by_errors.items())

        weights = self._weights(distances_m, ways, normals)[:, None]
        by_pose = np.hstack([cross(points - poses.positions, normals), normals]) * weights
        by_mount = -np.hstack([cross(met.points - T[:3, 3], own_normals), own_normals]) * weights
        jacobians = {
            **poses.jacobians(by_pose[:, None]),
            PLANES: planes.jacobian(points, self.planes, weights[:, 0]),
            POSE.of(lidar): by_mount,
            CLOCK.of(lidar): dots(by_pose, poses.velocities)[:, None],
            **{key: J * weights for key, J in by_errors.items()},
        }
        return Linearization(distances_m * weights[:, 0], jacobians)

    def _weights(self, distances_m: Array, ways: Array, normals: Array) -> Array:
        """One over σ. A plane whose returns scatter more than is usual is rough, and counts less."""
        ranges_m = lengths(ways)
        facing = dots(ways, normals) / ranges_m
        variances = (RANGE_NOISE_M * facing) ** 2 + (AIM_RAD * ranges_m) ** 2 * (1 - facing**2)
        variances += ROUGHNESS_M**2
        scales = means(self.planes, distances_m**2 / variances)[self.planes]
        variances *= np.maximum(scales, np.median(scales[::5]))
        return np.sqrt(robust_weights(distances_m**2 / variances) / variances)
