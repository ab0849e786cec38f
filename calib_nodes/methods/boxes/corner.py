"""A trihedron as the lidar sees it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.features.faces import Faces
from calib_nodes.geometry.poses import unit


def vertex_and_edges(planes: Array, convex: bool) -> tuple[Array, Array]:
    """The vertex of planes (..., 3, 3), and the unit edge directions as rows.

    Edge k is the one that does not lie on face k.
    """
    inverse = np.linalg.inv(planes)
    # Each edge points behind the third face on a box, and in front of it in a room's corner.
    edges = unit(np.swapaxes(inverse, -1, -2)) * (1 if convex else -1)
    return inverse.sum(-1), edges


@dataclass(frozen=True, eq=False)
class Corner:
    """Three planes that meet in a vertex. They are not assumed to be perpendicular."""

    faces: Faces
    convex: bool
    lengths_m: Array

    @property
    def planes(self) -> Array:
        return self.faces.planes

    @cached_property
    def vertex(self) -> Array:
        return vertex_and_edges(self.planes, self.convex)[0]

    @cached_property
    def edges(self) -> Array:
        return vertex_and_edges(self.planes, self.convex)[1]

    def points(self, distances_m: Array) -> Array:
        """The points (3, n, 3) at distances (3, n) along each edge."""
        return self.vertex + distances_m[..., None] * self.edges[:, None]

    def point_jacobians(self, distances_m: Array) -> Array:
        """(3, n, 3, 9): the Jacobian of `points` with respect to the planes' nine parameters."""
        by_vertex, by_edge = self._jacobians
        return by_vertex + distances_m[..., None, None] * by_edge[:, None]

    @cached_property
    def edge_sigmas_rad(self) -> Array:
        """The σ of each edge's direction, including the lidar's errors at their prior σ."""
        J = self._jacobians[1]
        return np.sqrt(np.einsum("kij,jl,kil->k", J, self.faces.prior_covariance, J))

    @cached_property
    def _jacobians(self) -> tuple[Array, Array]:
        step = 1e-7
        nudged = self.planes + step * np.eye(9).reshape(9, 3, 3)
        vertices, edges = vertex_and_edges(nudged, self.convex)
        return (vertices - self.vertex).T / step, np.moveaxis(edges - self.edges, 0, -1) / step
