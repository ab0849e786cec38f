"""Lidar odometry: deskew each sweep, and register it against a voxel map of the earlier ones.

A sweep is first deskewed and registered with the motion extrapolated from earlier sweeps. Once the
next sweep is registered, that motion can be interpolated. The sweep is then deskewed and registered
again, and joins the map. Poses are stamped mid-sweep, where any remaining skew cancels best.
"""

from dataclasses import dataclass

import numpy as np
import small_gicp

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic
from calib_nodes.geometry.poses import (
    difference,
    invert,
    lengths,
    pose,
    rotation_matrix,
    rotation_vector,
    unit,
)
from calib_nodes.odometry.deskew import move_through, sweep_knots
from calib_nodes.odometry.planar import PlanarOdometry
from calib_nodes.odometry.settings import OdometrySettings
from calib_nodes.odometry.sweep import Sweep, sweep_of, thin, voxel_for
from calib_nodes.odometry.tracks import TrackedPose
from calib_nodes.odometry.voxel_map import VoxelMap, surface
from calib_nodes.sensors.frames import Scan

MIN_POINTS = 100
# If voxels hold fewer returns, a narrow lidar's next sweep misses them, and tracking is lost.
# Larger voxels make the path less accurate, so they are used only if an IMU will refine it.
RETURNS_A_VOXEL = 8
# A sweep is registered again if the second deskewing moves its points by more than this RMS.
SKEW_M = 0.002
# Below these speeds the lidar stands still, and is registered only once in `STANDING_STEP_S`.
STANDING_M_S, STANDING_RAD_S, STANDING_STEP_S = 0.01, np.radians(0.2), 0.18
# Tracking is lost if a sweep's overlap with the map is below `MIN_OVERLAP`, or if its χ² is above
# both `LOST_GROWTH` times the last one and `LEAST_LOST_CHI_SQUARE`.
MIN_OVERLAP = 0.6
LOST_GROWTH, LEAST_LOST_CHI_SQUARE = 6.0, 0.5
# A registration is degenerate below this information ratio, as along a bare corridor. The user is
# told if more than `SLIPPERY_SHARE` of them are.
DEGENERATE_RATIO, SLIPPERY_SHARE = 0.008, 0.2
CORRIDOR = Diagnostic(
    "corridor",
    "The lidar could not tell how far it moved in one direction, as in a bare corridor: "
    "drive where things stand across the way.",
)
# The user is told if tracking was lost twice or more, and in this fraction of the sweeps.
OFTEN_LOST_SHARE = 0.01
OFTEN_LOST = Diagnostic(
    "lidar_often_lost",
    "The lidar's motion was lost again and again, as when it sees little but one flat wall: "
    "keep furniture or the room's corners in its view.",
)
ONE_RING = Diagnostic(
    "one_ring",
    "The cloud has only one ring, which is not in its own x-y plane: give a 2D lidar's scans in "
    "its own frame, or use a lidar with 16 rings or more.",
)
# The rays of one ring lie on a cone, and so within this of one plane.
ONE_RING_RAD = np.radians(0.15)


@dataclass(eq=False)
class _Placed:
    sweep: Sweep
    points: Array
    cloud: small_gicp.PointCloud
    T_world_lidar: Array


class LidarOdometry:
    def __init__(self, settings: OdometrySettings, has_imu: bool = False) -> None:
        self._settings, self._has_imu = settings, has_imu
        self._track = -1
        self._recent: list[_Placed] = []
        self._voxel_m, self._last_chi_square = 1.0, np.inf
        self._map = VoxelMap(self._voxel_m)
        self._placed_count = self._slippery_count = self._lost_count = 0
        self._one_ring = self._is_skewing = False
        self._planar: PlanarOdometry | None = None

    @property
    def advice(self) -> tuple[Diagnostic, ...]:
        if self._one_ring:
            return (ONE_RING,)
        counts = self._placed_count, self._slippery_count, self._lost_count
        placed, slippery, lost = self._planar.counts if self._planar else counts
        said = self._planar.advice if self._planar else ()
        if slippery > SLIPPERY_SHARE * placed:
            return (*said, CORRIDOR)
        return said + (OFTEN_LOST,) * (lost > max(1, OFTEN_LOST_SHARE * placed))

    def add(self, scan: Scan) -> list[TrackedPose]:
        return self.add_sweep(sweep_of(scan, self._settings.body_radius_m))

    def add_sweep(self, sweep: Sweep) -> list[TrackedPose]:
        if len(sweep.points) and not sweep.points[:, 2].any():
            self._planar = self._planar or PlanarOdometry(self._settings)
            return self._planar.add_sweep(sweep)
        if len(sweep.points) < MIN_POINTS:
            return []
        gap_s = (sweep.stamp_ns - self._recent[-1].sweep.stamp_ns) / 1e9 if self._recent else -1
        if gap_s == 0 or (0 < gap_s < STANDING_STEP_S and self._stands()):
            return []
        if not 0 < gap_s <= self._settings.max_gap_s:
            return self._restart(sweep)
        whole, sweep = sweep, thin(sweep, self._voxel_m)
        T_guess = _poses_through(self._recent[-2:], sweep.stamp_ns, np.zeros(1))[0]
        points = _deskewed(sweep, self._recent[-2:])
        # A third of the points suffices if the sweep will be registered again. Fewer add noise.
        cloud = surface(points[:: 3 if self._is_skewing else 1])
        found = self._map.register(cloud, T_guess)
        worst_chi_square = max(LOST_GROWTH * self._last_chi_square, LEAST_LOST_CHI_SQUARE)
        if found.overlap < MIN_OVERLAP or found.chi_square > worst_chi_square:
            self._lost_count += 1
            return self._restart(whole)
        self._last_chi_square = found.chi_square
        self._placed_count += 1
        self._slippery_count += found.information_ratio < DEGENERATE_RATIO
        self._recent = [*self._recent[-2:], _Placed(sweep, points, cloud, found.T_world_lidar)]
        return [self._settle(self._recent[-2])]

    def finish(self) -> list[TrackedPose]:
        if self._planar:
            return self._planar.finish()
        last = [self._settle(self._recent[-1])] if len(self._recent) > 1 else []
        self._recent = []
        return last

    def _stands(self) -> bool:
        first, last = self._recent[0], self._recent[-1]
        span_s = (last.sweep.stamp_ns - first.sweep.stamp_ns) / 1e9
        turn, travel = lengths(difference(last.T_world_lidar, first.T_world_lidar).reshape(2, 3))
        return bool(turn < STANDING_RAD_S * span_s and travel < STANDING_M_S * span_s)

    def _restart(self, sweep: Sweep) -> list[TrackedPose]:
        last = self.finish()
        self._one_ring = bool(np.linalg.eigvalsh(np.cov(unit(sweep.points).T))[0] < ONE_RING_RAD**2)
        if self._one_ring:
            return last
        self._track, self._last_chi_square = self._track + 1, np.inf
        most = len(sweep.points) // RETURNS_A_VOXEL if self._has_imu else np.inf
        self._voxel_m = voxel_for(sweep, int(min(self._settings.scan_points, most)))
        sweep = thin(sweep, self._voxel_m)
        self._recent = [_Placed(sweep, sweep.points, surface(sweep.points), np.eye(4))]
        self._map = VoxelMap(self._voxel_m)
        self._map.insert(self._recent[0].cloud, np.eye(4))
        return last

    def _settle(self, placed: _Placed) -> TrackedPose:
        points = _deskewed(placed.sweep, self._recent)
        self._is_skewing = bool(np.sqrt(3 * np.mean((points - placed.points) ** 2)) > SKEW_M)
        if self._is_skewing or placed.cloud.size() < len(points):
            placed.cloud = surface(points)
            placed.T_world_lidar = self._map.register(
                placed.cloud, placed.T_world_lidar
            ).T_world_lidar
        self._map.insert(placed.cloud, placed.T_world_lidar)
        return TrackedPose(placed.sweep.stamp_ns, self._track, placed.T_world_lidar)


def _deskewed(sweep: Sweep, placed: list[_Placed]) -> Array:
    knots_s = sweep_knots(sweep.time_s)
    T = _poses_through(placed, sweep.stamp_ns, np.append(knots_s, 0.0))
    return move_through(sweep.points, sweep.time_s, knots_s, invert(T[-1]) @ T[:-1])


def _poses_through(placed: list[_Placed], stamp_ns: int, times_s: Array) -> Array:
    """Poses at these times from the stamp, on the polynomial through the placed sweeps."""
    T_world_last = placed[-1].T_world_lidar
    T = invert(T_world_last) @ np.array([p.T_world_lidar for p in placed])
    known_s = np.array([p.sweep.stamp_ns - stamp_ns for p in placed]) / 1e9
    steps = np.hstack([rotation_vector(T[:, :3, :3]), T[:, :3, 3]])
    curve = np.vander(times_s, len(placed)) @ np.linalg.solve(np.vander(known_s), steps)
    return T_world_last @ pose(rotation_matrix(curve[:, :3]), curve[:, 3:])
