"""Finds the floor, of which a sparse lidar sees only some rings, far apart and all round."""

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.features.cloud_edges import Face
from calib_nodes.geometry.planes import distances_beyond
from calib_nodes.geometry.poses import lengths, unit
from calib_nodes.rig.lidar_model import Beams

SAMPLE, DRAWS = 2000, 200
# Twice a typical lidar's range noise.
THICKNESS_M = 0.02
# `down` comes from the camera, which may be pitched. A wall's normal is still 50° from it.
LEVEL_COSINE = np.cos(np.radians(40.0))
MIN_SHARE, MIN_RETURNS = 0.03, 40
# A table has returns below it, and a floor has none. Each return below a candidate plane cancels
# this many on it.
BELOW_WEIGHT = 5
# A return in or beside a grid cell that has returns at these heights is an object's foot,
# not floor.
CELL_M, STANDING_M = 0.12, (0.04, 0.5)


def find_floor(beams: Beams, down: Array) -> Face | None:
    """The lowest large plane whose normal is roughly `down`."""
    random = np.random.default_rng(0)
    points = random.permutation(beams.points)[:SAMPLE]
    low = points[points @ down > 0.1 * lengths(points)]
    if len(low) < MIN_RETURNS:
        return None
    triples = low[random.integers(len(low), size=(DRAWS, 3))]
    planes = np.linalg.pinv(triples).sum(axis=2)
    planes = planes[unit(planes) @ down > LEVEL_COSINE]
    depths_m = distances_beyond(planes, points)
    scores = (np.abs(depths_m) < THICKNESS_M).sum(1) - BELOW_WEIGHT * (depths_m > 0.08).sum(1)
    if scores.max(initial=0) < max(MIN_SHARE * len(points), MIN_RETURNS):
        return None
    plane = planes[scores.argmax()]
    for _ in range(2):
        on = np.abs(distances_beyond(plane, beams.points)) < THICKNESS_M
        plane = Face.fitted(beams.select(on)).plane
    heights_m = -distances_beyond(plane, beams.points)
    flat = beams.points @ np.linalg.svd(plane[None])[2][1:].T / CELL_M
    cells = np.floor(flat).astype(np.int64) @ [1 << 20, 1]
    taken = np.unique(cells[(heights_m > STANDING_M[0]) & (heights_m < STANDING_M[1])])
    around = np.add.outer([-(1 << 20), 0, 1 << 20], [-1, 0, 1]).ravel()
    on = (np.abs(heights_m) < THICKNESS_M) & ~np.isin(cells, np.add.outer(taken, around))
    return Face.fitted(beams.select(on)) if on.sum() >= MIN_RETURNS else None
