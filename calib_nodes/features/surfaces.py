"""What planes and poles have in common: returns that should lie on a fitted surface."""

from dataclasses import dataclass, fields

import numpy as np

from calib_nodes.arrays import Array, renumbered
from calib_nodes.geometry.groups import means

# A pole has five unknowns. A plane has three, and leaves the rest of its columns zero.
SURFACE_UNKNOWNS = 5
# A return this many of its surface's RMS away counts half.
OUTLIER_SIGMAS = 3.0
LEAST_NOISE_M = 0.001


@dataclass(frozen=True, eq=False)
class SurfacePoints:
    """One row for each return that lies on a surface."""

    # Which return, and which surface, numbered from 0 without gaps.
    members: Array
    surface: Array
    on_pole: Array
    distances_m: Array
    normals: Array
    # How the distance changes with the surface's own unknowns.
    jacobian: Array
    # The variance of the surface's tilt, in rad², as its returns fix it.
    tilt_variance: Array

    def __len__(self) -> int:
        return len(self.members)

    @property
    def surface_count(self) -> int:
        return int(self.surface.max(initial=-1)) + 1

    def __add__(self, other: "SurfacePoints") -> "SurfacePoints":
        joined = {
            field.name: np.concatenate([getattr(self, field.name), getattr(other, field.name)])
            for field in fields(self)
        }
        joined["surface"][len(self) :] += self.surface_count
        return SurfacePoints(**joined)

    def select(self, keep: Array) -> "SurfacePoints":
        kept = {field.name: getattr(self, field.name)[keep] for field in fields(self)}
        kept["surface"] = renumbered(kept["surface"])
        return SurfacePoints(**kept)

    def on(self, good_surfaces: Array) -> "SurfacePoints":
        return self.select(np.flatnonzero(good_surfaces[self.surface]))

    def thickness_m(self) -> Array:
        """Each surface's RMS."""
        return np.sqrt(means(self.surface, self.distances_m**2))

    def weights(self) -> Array:
        """Inverse variances. No surface is trusted far more than the typical one."""
        thickness_m = self.thickness_m()[self.surface]
        variances = thickness_m**2 + max(np.median(thickness_m) / 2, LEAST_NOISE_M) ** 2
        return 1 / (variances + (self.distances_m / OUTLIER_SIGMAS) ** 2)
