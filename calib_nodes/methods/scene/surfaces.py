"""The lidar's surfaces around one clip, and the small plane on which each image corner lies."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from calib_nodes.arrays import Array
from calib_nodes.features.pooling import pool
from calib_nodes.geometry.planes import plane_from_moments, plane_moments
from calib_nodes.geometry.poses import invert, transform, unit
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.methods.scene.clips import Clip
from calib_nodes.odometry.deskew import deskew
from calib_nodes.rig.estimate import Estimate
from calib_nodes.sensors.frames import Scan

ENOUGH_POINTS = 30_000
RANGES_M = (0.8, 60.0)
VIEW_MARGIN_RAD = np.radians(8.0)
CELL_RAD = np.radians(0.5)
NEIGHBOURS = 16
FARTHEST_NEIGHBOUR_RAD = np.radians(5.0)
# A plane is taken where its points scatter by no more than this, in metres and by range.
FLAT_M, FLAT_SHARE = 0.012, 0.012
# The corner lies within this many of its neighbours' standard deviations: among them, not beside.
AMONG_SIGMAS = 1.6
LEAST_SPREAD_RAD = np.radians(0.15)
# The lidar's path reaches this far beyond a clip, so that the time offset can move.
PATH_SLACK_NS = 60_000_000


@dataclass(frozen=True, eq=False)
class PlacedClip:
    """A clip, less its scans, with the lidar's path through it and the points in its world."""

    clip: Clip
    # The clip's stamps on the lidar's clock, as guessed then.
    stamps_ns: Array
    path: Trajectory
    points: Array


@dataclass(frozen=True, eq=False)
class Footing:
    """For each corner on a plane: that plane, about the first camera and in the world's axes."""

    corners: Array
    planes: Array
    # The same from each half of the points. Their difference shows the noise in its tilt.
    halves: Array
    # Of the distance along the ray, as a share of it.
    depth_sigmas: Array


def place(clip: Clip, tracks: Sequence[Trajectory], guess: Estimate) -> PlacedClip | None:
    """None where the lidar's path does not cover the clip, or it sees nothing there."""
    stamps_ns = clip.stamps_ns + round(guess.time_offset_s * 1e9)
    needed_ns = stamps_ns[[0, -1]] + [-PATH_SLACK_NS, PATH_SLACK_NS]
    track = next((track for track in tracks[::-1] if track.covers(needed_ns).all()), None)
    if track is None:
        return None
    lens, T = clip.lens, guess.T_target_source
    ahead = lens.R_image_camera[2] @ T[:3, :3]
    widest_rad = min(lens.half_view_rad + VIEW_MARGIN_RAD + 3 * guess.sigmas[:3].max(), np.pi)
    parts: list[Array] = []
    for scan in clip.scans:
        if sum(map(len, parts)) < ENOUGH_POINTS and track.covers(np.array(scan.stamp_ns)):
            ranges = np.sqrt(np.einsum("ij,ij->i", scan.points, scan.points))
            seen = scan.points @ ahead >= np.cos(widest_rad) * ranges
            seen = np.flatnonzero(seen & (ranges > RANGES_M[0]) & (ranges < RANGES_M[1]))
            seen = seen[:: len(seen) // (2 * ENOUGH_POINTS) + 1]
            parts.append(transform(T, deskew(scan.select(seen), track, int(stamps_ns[0]))))
    if sum(map(len, parts)) < 10 * NEIGHBOURS:
        return None
    pooled = pool(Scan(0, "", np.concatenate(parts)), CELL_RAD)[0].points
    near = np.abs(track.stamps_ns - stamps_ns[0]) < 2e9
    path = Trajectory(track.stamps_ns[near], track.T_world_sensor[near])
    T_world_camera = path.at(stamps_ns[:1])[0] @ invert(T)
    return PlacedClip(replace(clip, scans=()), stamps_ns, path, transform(T_world_camera, pooled))


def find_footing(placed: PlacedClip, at: Estimate) -> Footing:
    first_ns = placed.clip.stamps_ns[:1] + round(at.time_offset_s * 1e9)
    T_world_camera = placed.path.at(first_ns)[0] @ invert(at.T_target_source)
    eye, rays = T_world_camera[:3, 3], placed.clip.first_rays @ T_world_camera[:3, :3].T
    points = placed.points - eye
    directions = unit(points)
    tree = cKDTree(directions, balanced_tree=False, compact_nodes=False)
    gaps, nearby = tree.query(rays, NEIGHBOURS, distance_upper_bound=FARTHEST_NEIGHBOUR_RAD)
    corners = np.flatnonzero(np.isfinite(gaps[:, -1]))
    if placed.clip.covariances_px is not None:
        corners = corners[np.isfinite(placed.clip.covariances_px[corners, 0, 0])]
    rays, around, towards = rays[corners], points[nearby[corners]], directions[nearby[corners]]

    middle = towards.mean(axis=1)
    offsets = towards - middle[:, None]
    spread = np.swapaxes(offsets, 1, 2) @ offsets / NEIGHBOURS
    spread += middle[:, :, None] * middle[:, None, :]
    aside = rays - middle
    among = np.einsum(
        "ni,ni->n", aside, np.linalg.solve(spread + 1e-12 * np.eye(3), aside[..., None])[..., 0]
    )
    usable = (among < AMONG_SIGMAS**2) & (np.linalg.eigvalsh(spread)[:, 0] > LEAST_SPREAD_RAD**2)

    moments = plane_moments(around, np.ones(around.shape[:2]))
    halves = np.stack([moments[:, ::2].sum(axis=1), moments[:, 1::2].sum(axis=1)])
    planes = plane_from_moments(halves.sum(axis=0))
    nearness = np.einsum("ni,ni->n", planes, rays)
    shares = np.sqrt(np.mean(((around @ planes[..., None])[..., 0] - 1) ** 2, axis=1))
    usable &= (nearness > 1 / RANGES_M[1]) & (shares < FLAT_SHARE + FLAT_M * nearness)
    halves = plane_from_moments(halves[:, usable])
    return Footing(corners[usable], planes[usable], halves, shares[usable])
