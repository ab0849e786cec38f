"""Measures how far the map's creases fall from the image's edges, in frames that no solve matched.

A crease with one clear edge beside it has a partner if that is near, and speaks against the answer
if it is far. One with no edge beside it, or with several, tells nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.groups import means
from calib_nodes.model.landmarks import Rows

# In radians. A skirting board 15 mm thick, seen from 3 m, lies this far from its wall's crease.
NEAR_RAD = 0.005
# Edges are sought this far to each side, so a chance one is near in a quarter of the cases.
REACH_RAD = 4 * NEAR_RAD
DECISIVE_SIGMAS = 3.0


@dataclass(frozen=True, eq=False)
class Misses(Rows):
    """Points of creases that have one clear edge within reach."""

    stamps_ns: Array
    # The same for all points of one crease in one segment.
    creases: Array
    # Across the edge, as an angle, and whether that edge lies more level than upright.
    misses_rad: Array
    is_level: Array


@dataclass(frozen=True, eq=False)
class Witness:
    misses: Misses

    @classmethod
    def of(cls, parts: Sequence[Misses]) -> "Witness":
        """From several segments."""
        numbered = [
            (part.stamps_ns, part.creases * len(parts) + k, part.misses_rad, part.is_level)
            for k, part in enumerate(parts)
        ]
        return cls(Misses(*map(np.concatenate, zip(*numbered, strict=True))))

    @property
    def is_near(self) -> Array:
        return np.abs(self.misses.misses_rad) < NEAR_RAD

    @property
    def kinds(self) -> dict[str, Array]:
        """They are judged apart, as a wrong height leaves every upright edge in its place."""
        return {"level": self.misses.is_level, "upright": ~self.misses.is_level}

    @property
    def objections(self) -> dict[str, float]:
        """By how many σ the edges that miss on one side outnumber all the others.

        Creases that are no true edges miss on both sides alike, and so object to nothing.
        """
        beyond = [side * self.misses.misses_rad > NEAR_RAD for side in (-1, 1)]
        return {
            name: max(self._lead(own, each, 0.5) for each in beyond)
            for name, own in self.kinds.items()
        }

    @property
    def refutes(self) -> bool:
        return max(self.objections.values()) > DECISIVE_SIGMAS

    @property
    def supporters(self) -> list[str]:
        """The kinds of which more edges have a partner than chance would give them."""
        return [
            name
            for name, own in self.kinds.items()
            if self._lead(own, self.is_near, NEAR_RAD / REACH_RAD) > DECISIVE_SIGMAS
        ]

    def _lead(self, among: Array, is_so: Array, share: float) -> float:
        """By how many σ more than this share are so. All points of a crease have one vote."""
        creases = np.unique(self.misses.creases[among], return_inverse=True)[1]
        votes = means(creases, is_so[among] - share) if among.any() else np.zeros(0)
        return float(votes.sum() / np.sqrt(share * (1 - share) + votes @ votes))
