"""Finds markers, and sorts them into boards by where each lies from its neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.methods.boards.aruco import detect_markers
from calib_nodes.methods.boards.printed import CORNER_SIGNS, PrintedTarget

SEARCH_WIDTH_PX = 2000
# Perspective and the lens move a marker from where its neighbour predicts it, by up to this share
# of the distance between them.
MISPLACED_SHARE = 0.35

Found = Sequence[tuple[int, Array]]


@dataclass(frozen=True, eq=False)
class Group:
    target: PrintedTarget
    # By the marker's index in the target: its rough corners, as `Marker.corners_m` orders them.
    corners: dict[int, Array]

    @property
    def places_m(self) -> Array:
        return np.vstack([self.target.markers[index].corners_m for index in self.corners])

    @property
    def pixels(self) -> Array:
        return np.vstack(list(self.corners.values()))


def find_markers(gray: Array, dictionary: str, border_cells: int) -> list[tuple[int, Array]]:
    scale = min(1.0, SEARCH_WIDTH_PX / max(gray.shape))
    small = cv2.resize(gray, None, None, scale, scale, cv2.INTER_AREA)
    images = [(small, scale)]
    if border_cells > 1:
        # An AprilGrid's small squares touch its tags' corners. Eroding the black separates them.
        images.append((cv2.dilate(small, np.ones((3, 3), np.uint8)), scale))
    if max(gray.shape) <= SEARCH_WIDTH_PX / 2:
        images.append((cv2.resize(gray, None, None, 2, 2, cv2.INTER_CUBIC), 2.0))
    found: list[tuple[int, Array]] = []
    for image, factor in images:
        for number, scaled in detect_markers(image, dictionary, border_cells):
            corners = (scaled + 0.5) / factor - 0.5
            if not any(number == n and _overlap(corners, other) for n, other in found):
                found.append((number, corners))
    return found


def group_markers(found: Found, target: PrintedTarget) -> list[Group]:
    """One group for each copy of the board. Empty if most markers are not where stated."""
    groups = max(
        (_groups(found, layout) for layout in (target, *target.other_layouts)),
        key=lambda groups: len(groups[0].corners) if groups else 0,
    )
    if not groups:
        return []
    # A further copy of the board repeats ids. Any other group holds misplaced markers.
    first, *others = groups
    copies = [group for group in others if group.corners.keys() & first.corners.keys()]
    astray = {index for group in others if group not in copies for index in group.corners}
    least = min(2, len(target.markers))
    if len(astray) >= len(first.corners) / 2:
        return []
    return [group for group in (first, *copies) if len(group.corners) >= least]


def size_ratios(found: Found, target: PrintedTarget) -> Array:
    """The ratio of each marker's measured size to its stated size.

    The stated distance to its nearest neighbour gives the scale.
    """
    indices, corners = _stated(found, target)
    if len(set(indices)) < 2:
        return np.zeros(0)
    gaps_m, predicted, seen = _steps(indices, corners, target)
    pairs = np.arange(len(indices)), np.where(gaps_m > 0, gaps_m, np.inf).argmin(axis=1)
    predicted, seen = predicted[pairs], seen[pairs]
    lengths = np.linalg.norm([predicted, seen], axis=2) + 1e-9
    aligned = np.sum(predicted * seen, axis=1) > 0.98 * lengths.prod(axis=0)
    return (lengths[0] / lengths[1])[aligned] if aligned.mean() > 0.75 else np.zeros(0)


def _stated(found: Found, target: PrintedTarget) -> tuple[list[int], Array]:
    """The markers that the target has: their indices in it, and their corners."""
    index_of = {marker.id: index for index, marker in enumerate(target.markers)}
    own = [(index_of[number], corners) for number, corners in found if number in index_of]
    corners = np.reshape([each for _, each in own], (-1, 4, 2))
    return [index for index, _ in own], np.roll(corners, 2 * target.upside_down, axis=1)


def _steps(indices: list[int], corners: Array, target: PrintedTarget) -> tuple[Array, Array, Array]:
    """From each marker to each: the distance, and the step in pixels as predicted and as seen."""
    centres_m = np.array([target.markers[index].centre_m for index in indices])
    sizes_m = np.array([target.markers[index].size_m for index in indices])
    # Each marker's own affine map from the board to the image.
    slopes = CORNER_SIGNS.T @ corners / sizes_m[:, None, None]
    apart_m, centres_px = centres_m - centres_m[:, None], corners.mean(axis=1)
    predicted = np.einsum("ijk,ijkl->ijl", apart_m, (slopes + slopes[:, None]) / 2)
    return np.linalg.norm(apart_m, axis=2), predicted, centres_px - centres_px[:, None]


def _groups(found: Found, target: PrintedTarget) -> list[Group]:
    """Groups the markers whose relative positions match the target's, the largest group first."""
    indices, corners = _stated(found, target)
    if not indices:
        return []
    gaps_m, predicted, seen = _steps(indices, corners, target)
    misses, lengths = np.linalg.norm([predicted - seen, predicted], axis=3)
    fits, free, groups = misses < MISPLACED_SHARE * lengths, list(range(len(indices))), []
    while free:
        members, untried = free[:1], free[1:]
        while untried:
            near = gaps_m[np.ix_(members, untried)]
            member, nearest = np.unravel_index(near.argmin(), near.shape)
            if fits[members[member], (other := untried.pop(nearest))]:
                members.append(other)
        free = [k for k in free if k not in members]
        groups.append(Group(target, {indices[k]: corners[k] for k in members}))
    return sorted(groups, key=lambda group: -len(group.corners))


def _overlap(one: Array, other: Array) -> bool:
    gap_px = np.linalg.norm(one.mean(axis=0) - other.mean(axis=0))
    return bool(gap_px < np.linalg.norm(one[0] - one[2]) / 4)
