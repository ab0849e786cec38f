"""Finds printed targets in an image. It needs no intrinsics."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.methods.boards.checker_image import find_checkerboards
from calib_nodes.methods.boards.marker_groups import Group, find_markers, group_markers
from calib_nodes.methods.boards.printed import PrintedTarget
from calib_nodes.methods.boards.subpixel import homography, mapped, refine_marker, refine_saddles

# A point is predicted from this many known neighbours, over which distortion is negligible.
NEIGHBOURS = 12
MIN_SADDLES, GROWING_ROUNDS = 6, 4
SMOOTHING_PX = 0.7


@dataclass(frozen=True, eq=False)
class Sighting:
    """One board in one image."""

    # The target, in the layout that was seen.
    target: PrintedTarget
    # Rows of its `points_m`. A checkerboard may be numbered from either end.
    ids: Array
    pixels: Array

    @property
    def places_m(self) -> Array:
        """(n, 3) on the board: x to the right, y down, and z = 0."""
        return np.column_stack([self.target.points_m[self.ids], np.zeros(len(self.ids))])


def find_targets(gray: Array, targets: Sequence[PrintedTarget]) -> list[Sighting]:
    """Every board in an 8-bit image, the one with most points first. A target may show twice."""
    found: list[Sighting | None] = []
    markers: dict[tuple[str, int], list[tuple[int, Array]]] = {}
    smooth = cv2.GaussianBlur(gray.astype(np.float32), (0, 0), SMOOTHING_PX)
    for target in targets:
        if not target.markers:
            ids = np.arange(len(target.points_m))
            found += [Sighting(target, ids, px) for px in find_checkerboards(gray, target.counts)]
            continue
        if (family := (target.dictionary, target.border_cells)) not in markers:
            markers[family] = find_markers(gray, *family)
        measure = _saddles if target.saddle_m else _marker_corners
        found += [measure(smooth, group) for group in group_markers(markers[family], target)]
    return sorted(filter(None, found), key=lambda sighting: -len(sighting.ids))


def _marker_corners(gray: Array, group: Group) -> Sighting | None:
    ids, pixels, target = [], [], group.target
    for index, rough in sorted(group.corners.items()):
        if (corners := refine_marker(gray, rough, target.cells(target.markers[index]))) is not None:
            ids.append(4 * index + np.arange(4))
            pixels.append(corners)
    return Sighting(target, np.concatenate(ids), np.vstack(pixels)) if ids else None


def _saddles(gray: Array, group: Group) -> Sighting | None:
    """Finds the saddle points by growing outward from the markers, even past unread ones."""
    target, points_m = group.target, group.target.points_m
    pixels, found = np.zeros_like(points_m), np.zeros(len(points_m), bool)
    for _ in range(GROWING_ROUNDS):
        known_m = np.vstack([group.places_m, points_m[found]])
        known_px = np.vstack([group.pixels, pixels[found]])
        gaps_m = np.linalg.norm(points_m[:, None] - known_m, axis=2)
        tried = np.flatnonzero(~found & (gaps_m.min(axis=1) < 1.1 * target.side_m))
        if not len(tried):
            break
        nearest = np.argsort(gaps_m[tried], axis=1)[:, :NEIGHBOURS]
        H = homography(known_m[nearest], known_px[nearest])
        pixels[tried], found[tried] = refine_saddles(gray, H, points_m[tried], target.saddle_m)
        if not found[tried].any():
            break
    ids = np.flatnonzero(found)
    if len(ids) > NEIGHBOURS:
        ids = ids[_fit_their_neighbours(points_m[ids], pixels[ids], target.saddle_m)]
    # Nearly collinear points do not determine the board's pose.
    lines = [np.unique(along.round(6), return_counts=True)[1] for along in points_m[ids].T]
    if len(ids) < MIN_SADDLES or max(counts.max() for counts in lines) > len(ids) - 2:
        return None
    return Sighting(target, ids, pixels[ids])


def _fit_their_neighbours(places_m: Array, pixels: Array, reach_m: float) -> Array:
    nearest = np.argsort(np.linalg.norm(places_m[:, None] - places_m, axis=2))[:, :NEIGHBOURS]
    back = mapped(homography(pixels[nearest], places_m[nearest]), pixels[:, None])[:, 0]
    return np.asarray(np.linalg.norm(back - places_m, axis=1) < reach_m / 4)
