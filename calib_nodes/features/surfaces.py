"""Returns that should lie on fitted surfaces, which are all planes or all poles."""

from dataclasses import dataclass, fields

import numpy as np

from calib_nodes.arrays import Array, renumbered
from calib_nodes.geometry.groups import means, outer_sums
from calib_nodes.geometry.poses import dots


@dataclass(frozen=True, eq=False)
class SurfacePoints:
    """One row for each return that lies on a surface, in the returns' order."""

    # Each row's return index, and its surface's number, counted from 0 without gaps.
    members: Array
    surface: Array
    distances_m: Array
    normals: Array
    # The distance's Jacobian with respect to a pole's parameters. For planes it has no columns.
    jacobian: Array

    def __len__(self) -> int:
        return len(self.members)

    @property
    def surface_count(self) -> int:
        return int(self.surface.max(initial=-1)) + 1

    def on(self, good_surfaces: Array) -> "SurfacePoints":
        keep = np.flatnonzero(good_surfaces[self.surface])
        kept = {field.name: getattr(self, field.name)[keep] for field in fields(self)}
        return SurfacePoints(**kept | {"surface": renumbered(kept["surface"])})

    def thickness_m(self) -> Array:
        """The RMS distance of each surface's returns."""
        return np.sqrt(means(self.surface, self.distances_m**2))


def fit_planes(points: Array, members: Array, surface: Array) -> SurfacePoints:
    offsets = points[members]
    offsets -= means(surface, offsets)[surface]
    normals = np.linalg.eigh(outer_sums(surface, offsets, offsets))[1][surface, :, 0]
    return SurfacePoints(members, surface, dots(offsets, normals), normals, offsets[:, :0])
