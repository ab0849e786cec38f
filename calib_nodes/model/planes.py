"""The map's planes, and which returns lie on them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import Blocks
from calib_nodes.estimation.variables import Key
from calib_nodes.geometry.poses import dots, lengths, tangents, unit

# Each plane's step: a shift along its normal, and a tilt along each of its tangents.
PLANES = Key("planes")
NO_PLANE = -1


@dataclass(frozen=True, eq=False)
class Planes:
    centres: Array
    # Each normal points to the side from which its plane was seen.
    normals: Array
    # The RMS distance of each plane's returns from the plane.
    thickness_m: Array
    # The returns downsampled to about `cell_m` apart, and each such point's plane or `NO_PLANE`.
    support: Array
    support_planes: Array
    cell_m: float

    def __len__(self) -> int:
        return len(self.centres)

    @cached_property
    def support_tree(self) -> cKDTree:
        return cKDTree(self.support)

    @cached_property
    def radii_m(self) -> Array:
        on, radii_m = self.support_planes != NO_PLANE, np.zeros(len(self))
        own = self.support_planes[on]
        np.maximum.at(radii_m, own, lengths(self.support[on] - self.centres[own]))
        return radii_m + self.cell_m

    def distances_m(self, points: Array, planes: Array) -> Array:
        """Signed point-to-plane distances, positive on the side from which the plane was seen."""
        offsets = points - self.centres.take(planes, axis=0)
        return dots(offsets, self.normals.take(planes, axis=0))

    def jacobian(self, points: Array, planes: Array, weights: Array) -> Blocks:
        """The Jacobian of `weights * distances_m` with respect to the planes' steps."""
        offsets = points - self.centres.take(planes, axis=0)
        along = np.einsum("nki,ni->nk", tangents(self.normals).take(planes, axis=0), offsets)
        return Blocks(planes, np.column_stack([-weights, along * weights[:, None]]), len(self))

    def moved(self, step: Array) -> "Planes":
        step = step.reshape(-1, 3)
        normals = unit(self.normals + np.einsum("nk,nki->ni", step[:, 1:], tangents(self.normals)))
        return replace(self, centres=self.centres + step[:, :1] * self.normals, normals=normals)
