"""The map of a robot that has only 2D lidars: each line in their scans is an upright wall."""

from dataclasses import replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import lengths, unit
from calib_nodes.model.plane_growing import CELL_TO_RANGE, grow_planes
from calib_nodes.model.planes import Planes

UP = np.array([0.0, 0.0, 1.0])
# In the map's cells: a wall is taken to reach this far above the scan, and below it.
REACH_CELLS = 4


def grow_walls(points: Array, beams: Array) -> tuple[Planes, Array]:
    """As `grow_planes`, in a world whose z is up."""
    cell_m = CELL_TO_RANGE * float(np.median(lengths(beams[::7])))
    # Drawn out upward, a line of returns is a plane.
    heights_m = np.random.default_rng(0).uniform(-cell_m, cell_m, len(points))
    found, labels = grow_planes(points * (1 - UP) + np.outer(heights_m, UP), beams)
    flat = found.support * (1 - UP)
    keys = np.column_stack([np.floor(flat / cell_m), found.support_planes])
    firsts = np.unique(keys, axis=0, return_index=True)[1]
    levels_m = cell_m * np.arange(-REACH_CELLS, REACH_CELLS + 1)
    return replace(
        found,
        centres=found.centres * (1 - UP),
        normals=unit(found.normals * (1 - UP)),
        support=(flat[firsts, None] + np.outer(levels_m, UP)).reshape(-1, 3),
        support_planes=found.support_planes[firsts].repeat(len(levels_m)),
    ), labels
