"""Every simulated object is a parallelepiped with a picture on each face."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from calib_nodes.arrays import Array


@dataclass(frozen=True, eq=False)
class Solid:
    """The points `corner + edges @ shares`, for shares from 0 to 1. `edges` holds three columns.

    Face `2 * axis + side` is where the share along `axis` equals `side`. Its picture's columns
    run along the next axis, and its rows along the one after.
    """

    corner: Array
    edges: Array
    pictures_bgr: tuple[Array, ...]

    @cached_property
    def pictures_gray(self) -> tuple[Array, ...]:
        return tuple(cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY) for picture in self.pictures_bgr)

    @cached_property
    def shares_per_m(self) -> Array:
        """Maps an offset from `corner` to shares."""
        return np.linalg.inv(self.edges)

    @cached_property
    def centre(self) -> Array:
        return self.corner + self.edges.sum(axis=1) / 2

    @cached_property
    def vertices(self) -> Array:
        return self.corner + np.array(list(np.ndindex(2, 2, 2))) @ self.edges.T

    @cached_property
    def face_vertices(self) -> Array:
        """The four vertices of each face: (6, 4, 3)."""
        cube = self.vertices.reshape(2, 2, 2, 3)
        return np.array([cube.take(face % 2, face // 2).reshape(4, 3) for face in range(6)])

    @cached_property
    def radius_m(self) -> float:
        return float(np.linalg.norm(self.vertices - self.centre, axis=1).max())


@dataclass(frozen=True, eq=False)
class Scene:
    """A room seen from inside, and solids that stand well apart in it. The floor is z = 0."""

    room: Solid
    furniture: tuple[Solid, ...] = ()
    # A carton's `corner` is the vertex that points at the robot.
    targets: tuple[Solid, ...] = ()
    # Boxes along the world's axes, on the walls. They may touch, and never hide the other solids.
    fittings: tuple[Solid, ...] = ()

    @property
    def solids(self) -> tuple[Solid, ...]:
        return self.furniture + self.targets + self.fittings


def painted(corner: Array, edges: Array, paint: Callable[[Array, int], Array]) -> Solid:
    """`paint` takes a picture's width and height in metres, and the number of its face."""
    sides = np.linalg.norm(edges, axis=0)
    pictures = (paint(np.roll(sides, -(face // 2))[1:], face) for face in range(6))
    return Solid(corner, edges, tuple(pictures))
