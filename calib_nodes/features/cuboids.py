"""A box's geometry: six planes that meet at nearly right angles."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import rotation_matrix, unit

# The layout of a step: a rotation vector, each side's outward shift, and each side's two tilts.
TURN, MOVES, TILTS, SIZE = slice(0, 3), slice(3, 9), slice(9, 21), 21
# Sides k and k + 3 are opposite. Any other two meet in an edge.
EDGES = np.array([pair for pair in combinations(range(6), 2) if pair[1] != pair[0] + 3])


@dataclass(frozen=True, eq=False)
class Cuboid:
    # The three unit axes, as rows.
    axes: Array
    # Side k is where `normals[k] @ x == offsets[k]`.
    offsets: Array

    @classmethod
    def around(cls, axes: Array, points: Array) -> "Cuboid":
        return cls(axes, np.percentile(points @ np.vstack([axes, -axes]).T, 98, axis=0))

    @cached_property
    def normals(self) -> Array:
        """The outward normal of each side: (6, 3)."""
        return np.vstack([self.axes, -self.axes])

    @cached_property
    def centre(self) -> Array:
        return (self.offsets[:3] - self.offsets[3:]) / 2 @ self.axes

    @property
    def sides_m(self) -> Array:
        return self.offsets[:3] + self.offsets[3:]

    def facing(self, viewpoint: Array) -> Array:
        """For each side, whether it is visible from `viewpoint`."""
        return self.normals @ viewpoint > self.offsets

    def outside_m(self, points: Array) -> Array:
        """Each point's signed distance outside each side's plane: (n, 6)."""
        return points @ self.normals.T - self.offsets

    def entered(self, points: Array) -> Array:
        """The side through which the beam to each point enters. Only its direction is used."""
        cosines = unit(points) @ self.normals.T
        ranges = self.offsets / np.minimum(cosines, -1e-6)
        return np.where((self.offsets < 0) & (cosines < 0), ranges, -np.inf).argmax(axis=1)

    def outside_jacobian(self, sides: Array, points: Array) -> Array:
        """The Jacobian (n, SIZE) of each point's distance outside its side in `sides`."""
        levers, each = points - self.centre, np.arange(len(points))
        jacobian = np.zeros((len(points), SIZE))
        jacobian[:, TURN] = np.cross(self.normals[sides], levers)
        jacobian[each, MOVES.start + sides] = -1.0
        for k in range(2):
            along = (levers @ self.axes.T)[each, (sides + 1 + k) % 3]
            jacobian[each, TILTS.start + 2 * sides + k] = along
        return jacobian

    def edge_jacobian(self, edges: Array, points: Array) -> Array:
        """The Jacobian (n, 3, SIZE) of points that lie on edges. Each edge is a pair of sides."""
        one, other = (
            self.normals[sides][:, :, None] * self.outside_jacobian(sides, points)[:, None]
            for sides in edges.T
        )
        return -one - other

    def ends(self, edge: Array) -> Array:
        axis = 3 - int((edge % 3).sum())
        along = np.outer(self.offsets[[axis, axis + 3]], [1, 1, 1]) * self.normals[[axis, axis + 3]]
        return self.offsets[edge] @ self.normals[edge] + along

    def nearest_corner(self, viewpoint: Array) -> tuple[Array, Array]:
        """The vertex nearest to `viewpoint`, and the unit directions of its three edges."""
        sides = np.arange(3) + 3 * (self.axes @ (viewpoint - self.centre) < 0)
        return self.offsets[sides] @ self.normals[sides], -self.normals[sides]

    def silhouette(self) -> Iterator[tuple[Array, Array]]:
        """Each edge of the silhouette as seen from the origin, with the outward normal of the plane
        through that edge and the origin.
        """
        facing = self.facing(np.zeros(3))
        for edge in EDGES[facing[EDGES].sum(axis=1) == 1]:
            normal = unit(np.cross(*self.ends(edge)))
            yield edge, -normal * np.sign(normal @ self.centre)

    def stepped(self, step: Array) -> "Cuboid":
        """The cuboid rotated about its centre and resized. The step's tilts are ignored."""
        axes = self.axes @ rotation_matrix(step[TURN]).T
        half_sides = np.tile(self.sides_m / 2, 2) + step[MOVES]
        return Cuboid(axes, np.vstack([axes, -axes]) @ self.centre + half_sides)
