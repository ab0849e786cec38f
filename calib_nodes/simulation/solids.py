"""Every simulated object is a parallelepiped with a picture on each face."""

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
    def radius_m(self) -> float:
        return float(np.linalg.norm(self.vertices - self.centre, axis=1).max())


@dataclass(frozen=True, eq=False)
class Scene:
    """A room seen from inside, and solids that stand well apart in it. The floor is z = 0."""

    room: Solid
    furniture: tuple[Solid, ...] = ()
    # A carton's `corner` is the vertex that points at the robot.
    targets: tuple[Solid, ...] = ()

    @property
    def solids(self) -> tuple[Solid, ...]:
        return self.furniture + self.targets
