"""Finds uniform patches in an image that could be rectangles, and measures a board's edges."""

from collections.abc import Iterable, Iterator
from functools import cached_property, partial
from itertools import chain

import cv2
import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.features.image_edges import Edge, measure_edge
from calib_nodes.geometry.poses import unit
from calib_nodes.methods.boards.image_board import ImageBoard
from calib_nodes.sensors.frames import Image

SEARCH_WIDTH_PX = 720
LEVEL_STEPS = (10, 6)
SMALLEST_AREA_PX = 500
NEIGHBOURS = np.ones((3, 3), np.uint8)
# Texture varies most in lightness, so colour counts for more.
LAB_WEIGHTS = np.array([1, 4, 4], np.int16)
EDGE_STRENGTHS, EDGE_INSET_PX = (25, 40, 60, 90), 2.0
# The least ratio between the areas of a patch and of its quadrilateral, smaller over larger.
MIN_OVERLAP = 0.88
MAX_SKEW = np.sin(np.radians(12.0))
SAME_BOARD_SHARE = 0.1
MAX_BOARDS = 30
LINE_POINTS = 24
MEASURED_SHARES = np.array([0.06, 0.94])


class PlainImage:
    def __init__(self, image: Image) -> None:
        self.image = image

    def boards(self) -> list[ImageBoard]:
        """The rectangular patches found by thresholding each channel, or enclosed by edges."""
        lens = self.image.intrinsics
        scale = min(1.0, SEARCH_WIDTH_PX / lens.width)
        shrunk = partial(cv2.resize, dsize=None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
        by_level = []
        for channel, step in zip(self._channels, LEVEL_STEPS, strict=False):
            by_level += list(_quadrilaterals(_level_cuts(cv2.medianBlur(shrunk(channel), 3), step)))
        by_edge = _quadrilaterals(_edge_cuts(shrunk(self._bgr)), EDGE_INSET_PX)
        ranked = [sorted(found, key=lambda pair: -pair[0]) for found in (by_level, by_edge)]
        kept: list[Array] = []
        for _, pixels in chain(*ranked):
            near_px = SAME_BOARD_SHARE * np.linalg.norm(pixels[0] - pixels[2])
            gaps_px = (
                np.linalg.norm(pixels[:, None] - other, axis=2).min(axis=1) for other in kept
            )
            if all(gaps.max() > near_px for gaps in gaps_px):
                kept.append(pixels)
        kept.sort(key=lambda pixels: -cv2.contourArea(pixels.astype(np.float32)))
        boards = (rectangle_along(lens.unproject((pixels + 0.5) / scale - 0.5)) for pixels in kept)
        return [board for board in boards if board is not None][:MAX_BOARDS]

    def edges(self, corners: Array, reach_px: float) -> dict[int, Edge]:
        """The sides between these corners that the image shows, to a fraction of a pixel."""
        channels, edges = self._channels, {}
        for side in range(4):
            start, end = corners[side], corners[(side + 1) % 4]
            rays = unit(start + MEASURED_SHARES[:, None] * (end - start))
            found = [measure_edge(c, self.image.intrinsics, rays, reach_px) for c in channels]
            # Chroma is subsampled, so prefer the edge in brightness unless it is much weaker.
            ranked = [(e.support - 0.3 * k, e) for k, e in enumerate(found) if e is not None]
            if ranked:
                edges[side] = max(ranked, key=lambda pair: pair[0])[1]
        return edges

    @cached_property
    def _bgr(self) -> Array:
        return self.image.pixels.bgr()

    @cached_property
    def _channels(self) -> list[Array]:
        """Brightness, and red minus blue: cardboard is often as bright as its background."""
        warmth = cv2.addWeighted(self._bgr[..., 2], 0.7, self._bgr[..., 0], -0.7, 128.0)
        return [cv2.cvtColor(self._bgr, cv2.COLOR_BGR2GRAY), *[warmth] * bool(np.ptp(warmth))]


def _level_cuts(channel: Array, step: int) -> Iterator[Array]:
    for level in range(int(channel.min()) + step, int(channel.max()), step):
        for kind in (cv2.THRESH_BINARY, cv2.THRESH_BINARY_INV):
            cut = cv2.threshold(channel, level, 1, kind)[1]
            # A morphological opening separates a board from thin objects of the same shade.
            yield cv2.morphologyEx(cut, cv2.MORPH_OPEN, NEIGHBOURS)


def _edge_cuts(bgr: Array) -> Iterator[Array]:
    """Masks of the regions between Canny edges, for backgrounds that no one threshold separates."""
    lab = cv2.GaussianBlur(cv2.cvtColor(bgr, cv2.COLOR_BGR2LAB), (0, 0), 0.8)
    dx, dy = (cv2.Sobel(lab, cv2.CV_16S, *order) * LAB_WEIGHTS for order in ((1, 0), (0, 1)))
    for strength in EDGE_STRENGTHS:
        edges = cv2.Canny(dx, dy, strength, 1.5 * strength, L2gradient=True)
        yield cv2.erode(cv2.bitwise_not(edges), NEIGHBOURS)


def _quadrilaterals(cuts: Iterable[Array], inset_px: float = 0.0) -> Iterator[tuple[float, Array]]:
    """Each four-sided patch's area ratio, and its corners, moved outward by `inset_px`."""
    for cut in cuts:
        for rim in cv2.findContours(cut, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)[0]:
            # An outer rim runs counter-clockwise, and a hole's the other way.
            area = -cv2.contourArea(rim, oriented=True)
            if not SMALLEST_AREA_PX < area < cut.size / 2:
                continue
            hull = cv2.convexHull(rim)
            if area < MIN_OVERLAP * cv2.contourArea(hull):
                continue
            corners = cv2.approxPolyDP(hull, 0.04 * cv2.arcLength(hull, True), True)
            if len(corners) == 4:
                corners = _squared_up(corners[:, 0].astype(float), rim[:, 0].astype(float))
                ratio = area / max(cv2.contourArea(corners.astype(np.float32)), 1.0)
                if (overlap := min(ratio, 1 / ratio)) > MIN_OVERLAP:
                    yield overlap, _grown(corners, inset_px)


def _grown(corners: Array, by_px: float) -> Array:
    """The corners after each side is moved outward by `by_px`."""
    onward, back = (unit(np.roll(corners, way, axis=0) - corners) for way in (-1, 1))
    sines = np.abs(onward[:, :1] * back[:, 1:] - onward[:, 1:] * back[:, :1])
    return corners - by_px * (onward + back) / np.maximum(sines, 0.2)


def _squared_up(corners: Array, rim: Array) -> Array:
    """The intersections of lines fitted to the four sides, as a patch's own corners are rounded."""
    rim = np.linspace(rim, np.roll(rim, -1, axis=0), 3, endpoint=False).reshape(-1, 2)
    lines = []
    for start, end in zip(corners, np.roll(corners, -1, axis=0), strict=True):
        way = (end - start) / np.sum((end - start) ** 2)
        along, across = (rim - start) @ way, (rim - start) @ (way[::-1] * [1, -1])
        near = rim[(np.abs(along - 0.5) < 0.42) & (np.abs(across) < 0.12)]
        near = near[:: 1 + len(near) // LINE_POINTS] if len(near) > 3 else np.array([start, end])
        dx, dy, x, y = cv2.fitLine(near.astype(np.float32), cv2.DIST_L1, 0, 0.1, 0.01).ravel()
        lines.append([dy, -dx, dx * y - dy * x])
    met = np.cross(np.roll(lines, 1, axis=0), lines)
    return met[:, :2] / met[:, 2:] if (np.abs(met[:, 2]) > 0.2).all() else corners


def rectangle_along(rays: Array) -> ImageBoard | None:
    """The rectangle whose corners lie on these rays, at some scale, if there is one."""
    if np.cross(rays[1] - rays[0], rays[2] - rays[1]) @ rays[0] < 0:
        rays = rays[::-1]
    # A parallelogram's diagonals share their middle, which fixes the four distances.
    distances = np.linalg.svd((rays * np.array([[1], [-1], [1], [-1]])).T)[2][-1]
    corners = rays * (distances / distances.mean())[:, None]
    first, second = unit(np.diff(corners[:3], axis=0))
    if (distances / distances.mean()).min() < 0.3 or abs(first @ second) > MAX_SKEW:
        return None
    return ImageBoard(corners, metric=False)
