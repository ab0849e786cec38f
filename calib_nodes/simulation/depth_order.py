"""Orders boxes that touch from back to front, by a binary space partition.

The distance to their centres would not do: a long shelf passes both before and behind its books.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.simulation.solids import Solid

TOUCH_M = 1e-6


class _Split(NamedTuple):
    axis: int
    at_m: float
    below: tuple[Solid, ...]
    above: tuple[Solid, ...]


def back_to_front(boxes: tuple[Solid, ...], eye: Array) -> Iterator[Solid]:
    """The boxes, farthest from `eye` first. Their edges must run along the world's axes."""
    if len(boxes) < 2:
        yield from boxes
        return
    axis, at_m, below, above = _split(boxes)
    for half in (below, above) if eye[axis] > at_m else (above, below):
        yield from back_to_front(half, eye)


@lru_cache(maxsize=256)
def _split(boxes: tuple[Solid, ...]) -> _Split:
    """A plane with boxes on both sides, which cuts none."""
    for axis in range(3):
        ordered = tuple(sorted(boxes, key=lambda box: box.vertices[:, axis].min()))
        spans_m = np.array([box.vertices[:, axis] for box in ordered])
        reach_m = np.maximum.accumulate(spans_m.max(axis=1))
        parted = reach_m[:-1] < spans_m[1:].min(axis=1) + TOUCH_M
        if parted.any():
            last = int(parted.argmax())
            return _Split(axis, reach_m[last], ordered[: last + 1], ordered[last + 1 :])
    raise ValueError("no plane along the axes parts the fittings: they overlap or interlock")
