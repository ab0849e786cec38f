"""Large planes, which are taken to go on beyond the lidar's rings.

A 16-beam lidar sees a band across the middle of the image. Corners in that band alone cannot tell
the lens's centre from the camera's pitch: the ones high on the walls do.
"""

import numpy as np
from scipy.spatial import cKDTree

from calib_nodes.arrays import Array
from calib_nodes.geometry.planes import distances_beyond, fit_plane
from calib_nodes.geometry.poses import dots, lengths, unit

NO_WALL = -1
SAMPLE, DRAWS, MAX_WALLS = 600, 50, 5
THICKNESS_M, MIN_SHARE = 0.03, 0.05
# The RMS spread of its points, the long way and the short: more than a cupboard's, and a ring's.
LEAST_SPREADS_M = (0.45, 0.2)
# The ground is grazed, and its depth too weak to carry further.
LEAST_FACING = 0.35
# A ray is beyond the rings if no return lies within the first, and near a wall within the second.
BEYOND_RAD, REACH_RAD = np.radians(1.2), np.radians(20.0)
NEIGHBOURS, LEAST_NEIGHBOURS = 8, 7
# Pictures and sills stand off a wall, and it may lean by half a degree.
RELIEF_M, LEAN_RAD = 0.02, np.radians(0.5)


def find_walls(points: Array) -> Array:
    """Each point's wall, or NO_WALL. The points are about the eye."""
    random, labels = np.random.default_rng(0), np.full(len(points), NO_WALL, np.int8)
    left = points[random.integers(len(points), size=SAMPLE)].astype(float)
    for wall in range(MAX_WALLS):
        if len(left) < MIN_SHARE * SAMPLE:
            break
        # Points that are near one another are more often on one surface.
        first = left[random.integers(len(left), size=DRAWS)]
        others = left[random.integers(len(left), size=(DRAWS, 8))]
        nearest = lengths(others - first[:, None]).argsort(axis=1)[:, :2, None]
        second, third = np.take_along_axis(others, nearest, axis=1).swapaxes(0, 1)
        normals = np.cross(second - first, third - first)
        planes = normals / (dots(normals, first)[:, None] + 1e-12)
        tried = np.abs(planes @ left.T - 1) < THICKNESS_M * lengths(planes)[:, None]
        on = tried[tried.sum(axis=1).argmax()]
        for _ in range(2):
            plane = fit_plane(left[on])
            on = np.abs(distances_beyond(plane, left)) < THICKNESS_M
        if on.sum() < MIN_SHARE * SAMPLE:
            break
        spreads_m = np.sqrt(np.linalg.eigvalsh(np.cov(left[on].T))[:0:-1])
        facing = np.median(unit(left[on]) @ unit(plane))
        if facing > LEAST_FACING and (spreads_m > LEAST_SPREADS_M).all():
            near = np.abs(distances_beyond(plane, points)) < THICKNESS_M
            labels[near & (labels == NO_WALL)] = wall
        left = left[~on]
    return labels


def meet_walls(points: Array, labels: Array, tree: cKDTree, rays: Array) -> tuple[Array, ...]:
    """The rays that pass beyond the rings, just where these end on a wall.

    Also each one's plane, and the 1σ of its depth as a share. `tree` holds the points' directions.
    """
    gaps, nearby = tree.query(rays, NEIGHBOURS, distance_upper_bound=REACH_RAD)
    members = np.flatnonzero((gaps[:, 0] > BEYOND_RAD) & np.isfinite(gaps[:, -1]))
    seen = labels[nearby[members]]
    walls = np.median(seen, axis=1).astype(int)
    agreed = (walls != NO_WALL) & ((seen == walls[:, None]).sum(axis=1) >= LEAST_NEIGHBOURS)
    members, walls = members[agreed], walls[agreed]
    planes = np.zeros((len(members), 3))
    for wall in np.unique(walls):
        own = np.flatnonzero(labels == wall)
        planes[walls == wall] = fit_plane(points[own])
    beyond_m = gaps[members, 0] / dots(planes, rays[members])
    sigmas = np.hypot(RELIEF_M, LEAN_RAD * beyond_m) * lengths(planes)
    facing = dots(unit(planes), rays[members]) > LEAST_FACING
    return members[facing], planes[facing], sigmas[facing]
