"""Validates the result on held-out frames, by the distance from map creases to image edges.

A crease with exactly one clear edge beside it supports the result if the edge is near, and
contradicts it if the edge is far. A crease with no edge, or with several, is ignored.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.groups import means
from calib_nodes.model.landmarks import Rows

# An edge within this angle matches its crease. A skirting board 15 mm thick, seen from 3 m, is
# offset by this much from its wall's crease.
NEAR_RAD = 0.005
# The search range on each side. An unrelated edge then falls within `NEAR_RAD` one time in four.
REACH_RAD = 4 * NEAR_RAD
DECISIVE_SIGMAS = 3.0


@dataclass(frozen=True, eq=False)
class Misses(Rows):
    """Crease points that have exactly one clear image edge within the search range."""

    stamps_ns: Array
    # An id that all points of one crease in one segment share.
    creases: Array
    # The signed angle from the crease to the edge, and whether the edge is closer to horizontal
    # than to vertical.
    misses_rad: Array
    is_level: Array


@dataclass(frozen=True, eq=False)
class Witness:
    misses: Misses

    @classmethod
    def of(cls, parts: Sequence[Misses]) -> "Witness":
        """Joins the misses of several segments, and keeps their crease ids distinct."""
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
        """Masks of the horizontal and the vertical edges. They are judged separately, because an
        error in height does not move vertical edges."""
        return {"horizontal": self.misses.is_level, "vertical": ~self.misses.is_level}

    @property
    def objections(self) -> dict[str, float]:
        """For each kind, the z-score by which edges that miss on one side outnumber all others.

        Creases that are not real edges miss equally on both sides, so they do not raise the score.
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
        """The kinds of edge that match significantly more often than chance predicts."""
        return [
            name
            for name, own in self.kinds.items()
            if self._lead(own, self.is_near, NEAR_RAD / REACH_RAD) > DECISIVE_SIGMAS
        ]

    def _lead(self, among: Array, is_so: Array, share: float) -> float:
        """The z-score by which the fraction of `among` that has `is_so` exceeds `share`.

        Each crease has one vote, however many points it has.
        """
        creases = np.unique(self.misses.creases[among], return_inverse=True)[1]
        votes = means(creases, is_so[among] - share) if among.any() else np.zeros(0)
        return float(votes.sum() / np.sqrt(share * (1 - share) + votes @ votes))
