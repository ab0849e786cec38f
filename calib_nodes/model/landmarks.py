"""The map's landmarks, and their sightings in the keyframes."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import TypeVar

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.variables import Key
from calib_nodes.geometry.poses import tangents, unit

# A landmark's step: two elements along its direction's tangents, and one in inverse distance.
LANDMARKS = Key("landmarks")
# A landmark that comes out behind the camera, or at infinity, is taken to be this far away.
FARTHEST_M = 1000.0
AnyRows = TypeVar("AnyRows", bound="Rows")


@dataclass(frozen=True, eq=False)
class Rows:
    """A table: every field is an array with the same number of rows."""

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    @classmethod
    def joined(cls: type[AnyRows], parts: Sequence[AnyRows]) -> AnyRows:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def select(self: AnyRows, keep: Array) -> AnyRows:
        return type(self)(*(getattr(self, field.name)[keep] for field in fields(self)))


@dataclass(frozen=True, eq=False)
class Landmarks(Rows):
    """Points as `anchor + direction / inverse_distance`, which handles distant ones smoothly."""

    anchors: Array
    directions: Array
    inverse_distances: Array

    @property
    def points(self) -> Array:
        distances_m = 1 / np.maximum(self.inverse_distances, 1 / FARTHEST_M)
        return self.anchors + self.directions * distances_m[:, None]

    def moved(self, steps: Array) -> "Landmarks":
        across = np.einsum("nk,nki->ni", steps[:, :2], tangents(self.directions))
        return replace(
            self,
            directions=unit(self.directions + across),
            inverse_distances=self.inverse_distances + steps[:, 2],
        )


@dataclass(frozen=True, eq=False)
class Sightings(Rows):
    landmarks: Array
    keyframes: Array
    pixels: Array
    # (n, 2, 2): the square root of each pixel's information matrix. For a sighting of an edge, the
    # row for the direction along the edge is zero.
    whiteners: Array

    def in_order(self) -> "Sightings":
        """Sorted by exposure time, so that neighbours depend on the same spline control points."""
        return self.select(np.lexsort((self.pixels[:, 1], self.keyframes)))
