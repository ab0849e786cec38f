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
        # An AprilGrid's squares join its tags' outlines, until the black is worn back a little.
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
    """A group for each copy of the board. None if most markers lie otherwise than stated."""
    groups = max(
        (_groups(found, layout) for layout in (target, *target.other_layouts)),
        key=lambda groups: len(groups[0].corners) if groups else 0,
    )
    if not groups:
        return []
    # A further copy repeats ids. Any other group is a part of the first that is out of place.
    first, *others = groups
    copies = [group for group in others if group.corners.keys() & first.corners.keys()]
    astray = {index for group in others if group not in copies for index in group.corners}
    least = min(2, len(target.markers))
    if len(astray) >= len(first.corners) / 2:
        return []
    return [group for group in (first, *copies) if len(group.corners) >= least]


def _groups(found: Found, target: PrintedTarget) -> list[Group]:
    """The largest first."""
    index_of = {marker.id: index for index, marker in enumerate(target.markers)}
    own = [(index_of[number], corners) for number, corners in found if number in index_of]
    if not own:
        return []
    indices = [index for index, _ in own]
    corners = np.roll([each for _, each in own], 2 * target.upside_down, axis=1)
    centres_m = np.array([target.markers[index].centre_m for index in indices])
    sizes_m = np.array([target.markers[index].size_m for index in indices])
    # Each marker's own affine map from the board to the image.
    slopes = CORNER_SIGNS.T @ corners / sizes_m[:, None, None]
    apart_m = centres_m - centres_m[:, None]
    predicted = np.einsum("ijk,ijkl->ijl", apart_m, (slopes + slopes[:, None]) / 2)
    apart_px = corners.mean(axis=1) - corners.mean(axis=1)[:, None]
    fits = np.linalg.norm(predicted - apart_px, axis=2) < MISPLACED_SHARE * np.linalg.norm(
        predicted, axis=2
    )
    gaps_m, free, groups = np.linalg.norm(apart_m, axis=2), list(range(len(own))), []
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
