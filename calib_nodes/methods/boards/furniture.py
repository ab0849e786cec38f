"""Tells the user's plain boards from the fronts of furniture, which are rectangles too.

A cupboard's side moves the edge that each sensor sees, so its front would bias the result.
"""

from collections.abc import Sequence

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.methods.boards.matching import Match, distinct_count
from calib_nodes.methods.boards.outline import is_closed
from calib_nodes.methods.boards.rectangle import Rectangle

ALIKE_SHARE = 0.12
MIN_HUNG = 2
# A size counts as a board's if it is seen in this fraction as many poses as the commonest size.
COMMON_SHARE = 0.5


def without_furniture(matches: Sequence[Match]) -> list[Match]:
    """Keeps the rectangles whose size recurs in several poses, with all four sides measured.

    A board is hung by a corner, so rings end on all its sides. Furniture stands upright.
    """
    closed = [match for match in matches if is_closed(match.lidar)]
    poses = [
        _poses([m for m in closed if is_alike(m.lidar, sorted_sizes([each]))]) for each in closed
    ]
    if max(poses, default=0) < MIN_HUNG:
        return list(matches)
    hung = [m for m, count in zip(closed, poses, strict=True) if count >= COMMON_SHARE * max(poses)]
    sizes, views = sorted_sizes(hung), {match.view for match in hung}
    return [m for m in matches if m in hung or (m.view not in views and is_alike(m.lidar, sizes))]


def is_alike(lidar: Rectangle, sorted_sizes_m: Array) -> bool:
    return bool(np.abs(sorted_sizes_m / np.sort(lidar.size_m) - 1).max(axis=1).min() < ALIKE_SHARE)


def sorted_sizes(matches: Sequence[Match]) -> Array:
    return np.sort([match.lidar.size_m for match in matches], axis=1)


def _poses(matches: Sequence[Match]) -> float:
    return distinct_count(np.array([match.lidar.corners for match in matches]))
