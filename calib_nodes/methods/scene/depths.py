"""The lidar's surfaces around one clip, and the small plane on which each image corner lies."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial import cKDTree

from calib_nodes.arrays import Array
from calib_nodes.features.pooling import pool
from calib_nodes.features.sweeps import Sweeps
from calib_nodes.geometry.planes import plane_from_moments, summed_moments
from calib_nodes.geometry.poses import dots, invert, lengths, transform, unit
from calib_nodes.geometry.shadows import unshadowed
from calib_nodes.geometry.trajectory import Trajectory, covering
from calib_nodes.methods.scene.clips import Clip
from calib_nodes.methods.scene.walls import find_walls, meet_walls
from calib_nodes.odometry.deskew import deskew
from calib_nodes.rig.estimate import Estimate
from calib_nodes.sensors.frames import Scan
from calib_nodes.threads import offloaded

ENOUGH_POINTS, MAP_POINTS = 30_000, 80_000
RANGES_M = (0.8, 60.0)
VIEW_MARGIN_RAD = np.radians(8.0)
CELL_RAD = np.radians(0.5)
NEIGHBOURS, SIDE_STRIDE = 16, 13
# A tree is asked only a few hundred times, so a shallow one is the quickest.
LEAF_POINTS = 64
# Two rings of a VLP-16 on either side then lie within reach.
FARTHEST_NEIGHBOUR_RAD = np.radians(5.0)
# A plane is taken where its points scatter by no more than this, in metres and by range.
FLAT_M, FLAT_SHARE = 0.012, 0.012
# The corner lies within this many of its neighbours' standard deviations: among them, not beside.
AMONG_SIGMAS = 1.6
SAME_TILT_RAD, SAME_SURFACE_RAD = 0.12, 0.6
LEAST_FACING, MAX_TILT_NOISE_RAD, MAX_THICKNESS_TO_TYPICAL = 0.1, 0.15, 2.0
# People keep within about this of a robot that they follow.
COMPANION_M = 2.0
LEAST_SPREAD_RAD = np.radians(0.15)
# The lidar's path reaches this far beyond a clip, so that the time offset can move.
PATH_SLACK_NS, PATH_REACH_S = 60_000_000, 2.0


@dataclass(frozen=True, eq=False)
class PlacedClip:
    """A clip, less its scans, with the lidar's path through it and the points in its world."""

    clip: Clip
    path: Trajectory
    points: Array
    # For each point, the wall that it lies on. Empty if none was sought.
    walls: Array = field(default_factory=lambda: np.zeros(0, np.int8))
    # The length of the beams' mean direction across the lidar's axis: 0 if it sees all round.
    one_sidedness: float = 0.0

    def thinned(self, corners: int) -> "PlacedClip":
        return replace(self, clip=self.clip.thinned(corners))


def place(clip: Clip, tracks: Sequence[Trajectory], guess: Estimate) -> PlacedClip | None:
    """None where the lidar's path does not cover the clip, or it sees nothing there."""
    if (placed := on_path(clip, tracks, guess)) is None:
        return None
    at_ns, T = int(clip.stamps_ns[0]) + round(guess.time_offset_s * 1e9), guess.T_target_source
    scans, count = [], 0
    for scan in clip.scans:
        if count < ENOUGH_POINTS and placed.path.covers(np.array(scan.stamp_ns)):
            seen = _in_view(scan.points, clip, guess)
            seen = seen[:: len(seen) // (2 * ENOUGH_POINTS) + 1]
            scans.append(replace(scan, intensity=None, ring=None).select(seen))
            count += len(seen)
    if count < 10 * NEIGHBOURS:
        return None
    points, walls = offloaded(_surfaces, scans, placed.path, at_ns, T)
    return replace(placed, points=points, walls=walls)


def _surfaces(
    scans: Sequence[Scan], path: Trajectory, at_ns: int, T_camera_lidar: Array
) -> tuple[Array, Array]:
    """The points in the world, pooled as the camera sees them at that instant; and their walls."""
    points = np.concatenate([deskew(scan, path, at_ns) for scan in scans])
    points = _pooled(transform(T_camera_lidar, points))
    T_world_camera = path.at(np.array([at_ns]))[0] @ invert(T_camera_lidar)
    return transform(T_world_camera, points).astype(np.float32), find_walls(points)


def on_path(clip: Clip, tracks: Sequence[Trajectory], guess: Estimate) -> PlacedClip | None:
    """With no points yet."""
    stamps_ns = clip.stamps_ns + round(guess.time_offset_s * 1e9)
    track = covering(tracks[::-1], stamps_ns[[0, -1]] + [-PATH_SLACK_NS, PATH_SLACK_NS])
    if track is None:
        return None
    path = track.near(int(stamps_ns[0]), PATH_REACH_S).smoothed()
    rays = unit(clip.scans[0].points[::SIDE_STRIDE]) if clip.scans else np.zeros((1, 3))
    one_sidedness = float(lengths(rays.mean(axis=0)[:2]))
    return PlacedClip(replace(clip, scans=()), path, np.zeros((0, 3)), one_sidedness=one_sidedness)


def in_map(placed: PlacedClip, keyframes: Sequence[Sweeps], guess: Estimate) -> PlacedClip:
    """With what the lidar saw of the clip's view at other times, from the nearest places.

    The keyframes are in the world of the clip's own track.
    """
    clip, T, lens = placed.clip, guess.T_target_source, placed.clip.camera.given
    T_world_lidar = placed.path.at(clip.stamps_ns[:1] + round(guess.time_offset_s * 1e9))[0]
    T_lidar_world, parts = invert(T_world_lidar), [np.zeros((0, 3))]
    for sweeps in sorted(
        keyframes, key=lambda k: lengths(k.poses[0, :3, 3] - T_world_lidar[:3, 3])
    ):
        if sum(map(len, parts)) < MAP_POINTS:
            points = transform(T_lidar_world, sweeps.points)
            parts.append(transform(T, points[_in_view(points, clip, guess)]))
    points = np.vstack(parts)
    pixels, seen = lens.project_visible(points)
    points, pixels = points[seen], pixels[seen].clip(0)
    points = points[unshadowed(pixels, lengths(points), lens.focal_px)]
    if len(points) < 10 * NEIGHBOURS:
        return placed
    return replace(placed, points=transform(T_world_lidar @ invert(T), _pooled(points)))


def _in_view(points_lidar: Array, clip: Clip, guess: Estimate) -> Array:
    lens, ranges = clip.camera.given, lengths(points_lidar)
    ahead = lens.R_image_camera[2] @ guess.T_target_source[:3, :3]
    widest_rad = min(lens.half_view_rad + VIEW_MARGIN_RAD + 3 * guess.sigmas[:3].max(), np.pi)
    seen = points_lidar @ ahead >= np.cos(widest_rad) * ranges
    return np.flatnonzero(seen & (ranges > RANGES_M[0]) & (ranges < RANGES_M[1]))


def _pooled(points_camera: Array) -> Array:
    return pool(Scan(0, "", points_camera), CELL_RAD)[0].points


@dataclass(frozen=True, eq=False)
class Depths:
    """For each ray that meets a plane: that plane, about the eye and in the world's axes."""

    members: Array
    planes: Array
    # The noise in that, as the two halves of its points show it.
    plane_noise: Array
    # The points' scatter about it, as a share of their distance.
    sigmas: Array
    # Whether the plane is a wall's, carried on beyond the rings.
    extended: Array


def find_depths(placed: PlacedClip, eye: Array, rays: Array) -> Depths:
    points = placed.points - eye
    tree = cKDTree(unit(points), LEAF_POINTS, balanced_tree=False, compact_nodes=False)
    found = _among_points(points, tree, rays)
    if not len(placed.walls):
        return found
    others = np.setdiff1d(np.arange(len(rays)), found.members, assume_unique=True)
    members, planes, sigmas = meet_walls(points, placed.walls, tree, rays[others])
    beyond = Depths(others[members], planes, 0 * planes, sigmas, np.ones(len(members), bool))
    return Depths(
        *map(np.concatenate, zip(vars(found).values(), vars(beyond).values(), strict=True))
    )


def _among_points(points: Array, tree: cKDTree, rays: Array) -> Depths:
    gaps, nearby = tree.query(rays, NEIGHBOURS, distance_upper_bound=FARTHEST_NEIGHBOUR_RAD)
    members = np.flatnonzero(np.isfinite(gaps[:, -1]))
    rays, around = rays[members], points.take(nearby[members], axis=0)
    towards = tree.data.take(nearby[members], axis=0)
    halves = np.stack([summed_moments(around[:, half::2]) for half in (0, 1)])
    moments = halves.sum(axis=0)

    # The directions' second moments: their scatter across the ray, and 1 along it.
    spread = moments[:, :9].reshape(-1, 3, 3) / NEIGHBOURS
    aside = rays - np.einsum("nki->ni", towards) / NEIGHBOURS
    among = dots(aside, np.linalg.solve(spread + 1e-12 * np.eye(3), aside[..., None])[..., 0])
    usable = (among < AMONG_SIGMAS**2) & (np.linalg.eigvalsh(spread)[:, 0] > LEAST_SPREAD_RAD**2)

    planes = plane_from_moments(moments)
    nearness = dots(planes, rays)
    shares = np.sqrt(np.mean(((around @ planes[..., None])[..., 0] - 1) ** 2, axis=1))
    usable &= (nearness > 1 / RANGES_M[1]) & (shares < FLAT_SHARE + FLAT_M * nearness)
    halves = plane_from_moments(halves)
    tilt_rad = lengths(unit(halves[0]) - unit(halves[1])) / 2
    # A plane that bridges two surfaces is thicker than the rest, or not the same in both halves.
    thickness_m = shares / lengths(planes)
    usable &= (nearness > LEAST_FACING * lengths(planes)) & (tilt_rad < MAX_TILT_NOISE_RAD)
    if usable.any():
        usable &= thickness_m < MAX_THICKNESS_TO_TYPICAL * np.quantile(thickness_m[usable], 0.7)
    hits = (rays / nearness[:, None])[usable]
    alike, is_companion = _neighbourhoods(hits, unit(planes[usable]))
    normals, one, other = unit(alike @ unit(np.array([planes, *halves])[:, usable]))
    distances_m = dots(normals, hits)[:, None]
    steep = (distances_m[:, 0] > LEAST_FACING * lengths(hits)) & ~is_companion
    found = members[usable], normals / distances_m, (one - other) / 2 / distances_m, shares[usable]
    return Depths(*(column[steep] for column in (*found, np.zeros(len(hits), bool))))


def _neighbourhoods(points: Array, normals: Array) -> tuple[Array, Array]:
    """Which points share a plane, and which may be on someone who walks with the robot.

    Those on a plane take its mean tilt, and keep their own depths: a small patch's tilt is noisy,
    and that noise would show the pose where nothing does. A person's slow steps would pass for
    parallax, and so near, they would outweigh the room. So a near point counts only if its plane
    reaches far, as the floor's and a wall's do.
    """
    heights = normals @ points.T - dots(normals, points)[:, None]
    squares = dots(points, points)
    apart = squares[:, None] + squares - 2 * points @ points.T
    level = heights**2 <= SAME_TILT_RAD**2 * apart + FLAT_M**2
    near = apart < SAME_SURFACE_RAD**2 * squares[:, None]
    coplanar = level & (normals @ normals.T > np.cos(2 * SAME_TILT_RAD))
    ranges_m = np.sqrt(squares)
    far = ranges_m > min(COMPANION_M, np.quantile(ranges_m, 0.8) / 2 if len(points) else 0.0)
    return (coplanar & near).astype(float), ~far & (coplanar[:, far].sum(axis=1) < 2)
