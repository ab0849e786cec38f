"""A box's geometry: six planes that are nearly square to one another."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import rotation_matrix, unit

# A small change of a box: a turn, each side's move outward, and each side's two tilts.
TURN, MOVES, TILTS, SIZE = slice(0, 3), slice(3, 9), slice(9, 21), 21
# Sides k and k + 3 are opposite. Any other two meet in an edge.
EDGES = np.array([pair for pair in combinations(range(6), 2) if pair[1] != pair[0] + 3])


@dataclass(frozen=True, eq=False)
class Cuboid:
    # As rows.
    axes: Array
    # Side k is where `normals[k] @ x == offsets[k]`.
    offsets: Array

    @classmethod
    def around(cls, axes: Array, points: Array) -> "Cuboid":
        return cls(axes, np.percentile(points @ np.vstack([axes, -axes]).T, 98, axis=0))

    @cached_property
    def normals(self) -> Array:
        """Outward."""
        return np.vstack([self.axes, -self.axes])

    @cached_property
    def centre(self) -> Array:
        return (self.offsets[:3] - self.offsets[3:]) / 2 @ self.axes

    @property
    def sides_m(self) -> Array:
        return self.offsets[:3] + self.offsets[3:]

    def facing(self, viewpoint: Array) -> Array:
        """Which sides are seen from there."""
        return self.normals @ viewpoint > self.offsets

    def outside_m(self, points: Array) -> Array:
        """(n, 6): how far beyond each side."""
        return points @ self.normals.T - self.offsets

    def entered(self, points: Array) -> Array:
        """The side by which the beam to each point enters. It goes by direction alone."""
        cosines = unit(points) @ self.normals.T
        ranges = self.offsets / np.minimum(cosines, -1e-6)
        return np.where((self.offsets < 0) & (cosines < 0), ranges, -np.inf).argmax(axis=1)

    def outside_jacobian(self, sides: Array, points: Array) -> Array:
        """(n, SIZE): of each point's distance beyond its own side."""
        levers, each = points - self.centre, np.arange(len(points))
        jacobian = np.zeros((len(points), SIZE))
        jacobian[:, TURN] = np.cross(self.normals[sides], levers)
        jacobian[each, MOVES.start + sides] = -1.0
        for k in range(2):
            along = (levers @ self.axes.T)[each, (sides + 1 + k) % 3]
            jacobian[each, TILTS.start + 2 * sides + k] = along
        return jacobian

    def edge_jacobian(self, edges: Array, points: Array) -> Array:
        """(n, 3, SIZE): how points on edges move. Each edge is a pair of sides."""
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
        """Its vertex, and the unit ways along its three edges."""
        sides = np.arange(3) + 3 * (self.axes @ (viewpoint - self.centre) < 0)
        return self.offsets[sides] @ self.normals[sides], -self.normals[sides]

    def silhouette(self) -> Iterator[tuple[Array, Array]]:
        """Seen from the origin: each edge, and the outward normal of the plane through both."""
        facing = self.facing(np.zeros(3))
        for edge in EDGES[facing[EDGES].sum(axis=1) == 1]:
            normal = unit(np.cross(*self.ends(edge)))
            yield edge, -normal * np.sign(normal @ self.centre)

    def stepped(self, step: Array) -> "Cuboid":
        """Turned about its centre and resized. It stays square."""
        axes = self.axes @ rotation_matrix(step[TURN]).T
        half_sides = np.tile(self.sides_m / 2, 2) + step[MOVES]
        return Cuboid(axes, np.vstack([axes, -axes]) @ self.centre + half_sides)
