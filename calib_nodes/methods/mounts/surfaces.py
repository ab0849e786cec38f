"""The planes and poles of a whole recording."""

from typing import NamedTuple

import numpy as np

from calib_nodes.arrays import Array, renumbered
from calib_nodes.features.poles import find_poles
from calib_nodes.features.surfaces import SurfacePoints, fit_planes
from calib_nodes.geometry.groups import cell_keys
from calib_nodes.model.plane_growing import OBLIQUE, PLANE_RETURNS, grow_planes
from calib_nodes.model.planes import NO_PLANE

# `grow_planes` finds enough planes for one place. A long drive is cut into tiles of this size.
TILE_M = 100.0


class Surfaces(NamedTuple):
    planes: SurfacePoints
    poles: SurfacePoints

    def block(self, number: int, count: int) -> "Surfaces":
        """One of `count` sets that share no surface."""
        return Surfaces(*(on.on(np.arange(on.surface_count) % count == number) for on in self))


def find_surfaces(points: Array, beams: Array, poles: bool, max_thickness_m: float) -> Surfaces:
    """`beams` run from the lidars to the returns."""
    keys = cell_keys((points - points.mean(axis=0)) @ OBLIQUE + TILE_M / 2, TILE_M)
    tiles, labels = np.unique(keys), np.full(len(points), NO_PLANE)
    for tile in tiles:
        if len(own := np.flatnonzero(keys == tile)) >= PLANE_RETURNS:
            found = grow_planes(points[own], beams[own])[1]
            labels[own] = np.where(found == NO_PLANE, NO_PLANE, found + labels.max() + 1)
    members = np.flatnonzero(labels != NO_PLANE)
    on_planes = fit_planes(points, members, renumbered(labels[members]))
    on_poles = find_poles(points if poles else points[:0])
    # Drop any plane that includes returns of a pole.
    on_planes = on_planes.on(
        np.bincount(on_planes.surface, np.isin(members, on_poles.members)) == 0
    )
    return Surfaces(*(on.on(on.thickness_m() < max_thickness_m) for on in (on_planes, on_poles)))
