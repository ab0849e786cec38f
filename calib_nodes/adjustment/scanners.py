"""A 2D lidar in the adjustment.

It is *level* if it scans in the plane in which the robot moves. Upright walls do not show its tilt
or height, so it is estimated in a frame whose z is the turning axis. `solver/level.py` adds the
unknown tilt to the result.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.estimation.variables import Values
from calib_nodes.factors.return_on_plane import ReturnsOnPlanes, neighbours_on
from calib_nodes.geometry.poses import dots, invert, rotation_vector, unit
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.model.plane_growing import LEAST_FACING, SEED_RETURNS
from calib_nodes.model.planes import NO_PLANE, Planes
from calib_nodes.model.returns import Returns
from calib_nodes.model.spline import Spline
from calib_nodes.rig.estimate import TIME, Estimate
from calib_nodes.rig.keys import POSE
from calib_nodes.sensors.frames import Scan

# Within this angle, a scan counts as level and a plane as upright.
LEVEL_RAD = np.radians(5.0)
# A URDF may be some degrees off. If it states a larger tilt than this, the tilt is taken as real.
TILTED_RAD = 2 * LEVEL_RAD
# The σ that fixes a level lidar's tilt, and the σ that removes an unobservable offset.
HELD_RAD, OPEN_M = 1e-4, 100.0
MATCHED_RETURNS = 6000


def is_level(
    T_lidar_body: Array, tracks: Sequence[Trajectory], within_rad: float = LEVEL_RAD
) -> bool:
    """Whether the body turns about the lidar's z, and travels across it."""
    poses = [t.at(np.arange(t.stamps_ns[0], t.stamps_ns[-1], 10**9)) for t in tracks]
    steps = np.vstack([np.eye(4)[None], *(invert(T[:-1]) @ T[1:] for T in poses)])
    turns, travels = rotation_vector(steps[:, :3, :3]), steps[:, :3, 3]
    # A radian counts as a metre.
    up = T_lidar_body[2, :3]
    askew = np.sum(np.cross(turns, up) ** 2) + np.sum((travels @ up) ** 2)
    return bool(askew <= within_rad**2 * (np.sum(turns**2) + np.sum(travels**2)))


def level_lidars(
    scans: Mapping[str, Sequence[Scan]], values: Values, tracks: Sequence[Trajectory]
) -> set[str]:
    return {
        lidar
        for lidar, own in scans.items()
        if own and own[0].is_planar and POSE.of(lidar) in values
        if is_level(values[POSE.of(lidar)], tracks)
    }


def held_level(lidar: str, values: Values) -> LinearFactor:
    key = POSE.of(lidar)
    return LinearFactor({key: values[key]}, np.zeros(2), {key: np.eye(2, 6) / HELD_RAD})


def at_any_height(start: Estimate) -> Estimate:
    """A camera's start with no uncertainty in height, so that the height is not searched.

    Against a level 2D lidar, every height fits equally well.
    """
    across, up = np.eye(len(start.covariance)), start.T_target_source[:3, 2]
    across[3:TIME, 3:TIME] -= np.outer(up, up)
    return replace(start, covariance=across @ start.covariance @ across)


def without_heights(factor: LinearFactor, cameras: Collection[str]) -> LinearFactor:
    """Removes the cameras' heights from the factor.

    Against a level 2D lidar, only noise shows them.
    """
    for key in (POSE.of(camera) for camera in cameras if POSE.of(camera) in factor.about):
        up = factor.about[key][:3, 2:3]
        factor = factor.with_error(OPEN_M * factor.jacobians[key][:, 3:] @ up)
    return factor


def on_the_map(
    returns: Returns, spline: Spline, planes: Planes, values: Values, level: bool
) -> ReturnsOnPlanes | None:
    """Assigns a 2D lidar's returns to the planes that the 3D lidars found."""
    returns = returns.select(np.arange(0, len(returns), len(returns) // MATCHED_RETURNS + 1))
    poses, points, beams = returns.placed(spline, values)
    nearest = planes.support_tree.query(points, 1, 0, 2, planes.cell_m)[1]
    own = np.append(planes.support_planes, NO_PLANE)[nearest]
    normals = planes.normals[own]
    fits = (own != NO_PLANE) & (dots(unit(beams), normals) < -LEAST_FACING)
    fits &= np.abs(planes.distances_m(points, own)) < planes.cell_m / 4
    if level:
        # Keep only upright planes: where the scan meets a sloping one depends on height and tilt.
        fits &= np.abs(poses.to_body(normals) @ values[POSE.of(returns.lidar)][2, :3]) < LEVEL_RAD
    chosen = np.flatnonzero(fits)
    chosen = chosen[np.bincount(own[chosen])[own[chosen]] >= SEED_RETURNS]
    if not len(chosen):
        return None
    returns, own = returns.select(chosen), own[chosen]
    returns = replace(returns, beams=returns.beams.evenly_dark(own))
    pairs = neighbours_on(own, points[chosen], 2 * planes.cell_m)
    return ReturnsOnPlanes(returns, own, pairs, level)
