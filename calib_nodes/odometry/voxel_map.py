"""The lidar's local map, and VGICP against it."""

from dataclasses import dataclass

import numpy as np
import small_gicp

from calib_nodes.arrays import Array

# small_gicp's own default for its preprocessing.
NEIGHBOURS = 10
MAP_VOXELS_PER_SCAN_VOXEL = 1.75
REMEMBERED_SCANS = 50
CONVERGED_RAD, CONVERGED_M = 2e-4, 1e-3
MAX_ITERATIONS = 30


@dataclass(frozen=True, eq=False)
class Registration:
    T_world_lidar: Array
    # The fraction of the points that have a correspondence in the map.
    overlap: float
    # The mean Mahalanobis cost of those points.
    chi_square: float
    # The smallest eigenvalue of the translation's information matrix, divided by the largest.
    information_ratio: float


def surface(points: Array) -> small_gicp.PointCloud:
    """The points, each with the covariance of its neighbourhood."""
    cloud = small_gicp.PointCloud(points)
    small_gicp.estimate_covariances(cloud, num_neighbors=NEIGHBOURS)
    return cloud


class VoxelMap:
    def __init__(self, scan_voxel_m: float) -> None:
        self.voxel_m = MAP_VOXELS_PER_SCAN_VOXEL * scan_voxel_m
        self._voxels = small_gicp.GaussianVoxelMap(self.voxel_m)
        self._voxels.set_lru(REMEMBERED_SCANS, 10)

    def insert(self, cloud: small_gicp.PointCloud, T_world_lidar: Array) -> None:
        self._voxels.insert(cloud, T_world_lidar)

    def register(self, cloud: small_gicp.PointCloud, T_guess: Array) -> Registration:
        result = small_gicp.align(
            self._voxels,
            cloud,
            T_guess,
            max_correspondence_distance=2 * self.voxel_m,
            max_iterations=MAX_ITERATIONS,
            rotation_epsilon=CONVERGED_RAD,
            translation_epsilon=CONVERGED_M,
        )
        strengths = np.linalg.eigvalsh(result.H[3:, 3:])
        return Registration(
            np.array(result.T_target_source),
            result.num_inliers / cloud.size(),
            result.error / max(result.num_inliers, 1),
            strengths[0] / max(strengths[2], 1e-12),
        )
