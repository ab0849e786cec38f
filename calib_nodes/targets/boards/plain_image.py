"""Finds in an image the even patches that could be rectangles, and measures a board's edges."""

from collections.abc import Iterator
from functools import cached_property

import cv2
import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import unit
from calib_nodes.sensors.frames import Image
from calib_nodes.targets.boards.image_board import ImageBoard
from calib_nodes.targets.edges import Edge, measure_edge

SEARCH_WIDTH_PX = 720
LEVEL_STEPS = (10, 6)
SMALLEST_AREA_PX = 500
# Of the area that a patch or its quadrilateral covers, both cover this share.
MIN_OVERLAP = 0.88
MAX_SKEW = np.sin(np.radians(12.0))
SAME_BOARD_SHARE = 0.1
MAX_BOARDS = 30
MEASURED_SHARES = np.array([0.06, 0.94])


class PlainImage:
    def __init__(self, image: Image) -> None:
        self.image = image

    def boards(self) -> list[ImageBoard]:
        """Each patch that some level of brightness or of warmth cuts out; the largest first."""
        lens = self.image.intrinsics
        scale = min(1.0, SEARCH_WIDTH_PX / lens.width)
        found = []
        for channel, step in zip(self._channels, LEVEL_STEPS, strict=False):
            small = cv2.resize(channel, None, None, scale, scale, cv2.INTER_AREA)
            found += list(_quadrilaterals(cv2.medianBlur(small, 3), step))
        kept: list[Array] = []
        for _, pixels in sorted(found, key=lambda pair: -pair[0]):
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
            # Colour is stored coarsely, so it is used only where brightness shows little.
            ranked = [(e.support - 0.3 * k, e) for k, e in enumerate(found) if e is not None]
            if ranked:
                edges[side] = max(ranked, key=lambda pair: pair[0])[1]
        return edges

    @cached_property
    def _channels(self) -> list[Array]:
        """Brightness, and warmth: cardboard is often as bright as what is behind it."""
        bgr = self.image.pixels.bgr()
        warmth = cv2.addWeighted(bgr[..., 2], 0.7, bgr[..., 0], -0.7, 128.0)
        return [self.image.pixels.gray(), *[warmth] * bool(np.ptp(warmth))]


def _quadrilaterals(channel: Array, step: int) -> Iterator[tuple[float, Array]]:
    """How well each patch is four-sided, and its corners."""
    for level in range(int(channel.min()) + step, int(channel.max()), step):
        for kind in (cv2.THRESH_BINARY, cv2.THRESH_BINARY_INV):
            # Opening parts a board from the thin things of its own shade behind it.
            cut = cv2.morphologyEx(
                cv2.threshold(channel, level, 1, kind)[1], cv2.MORPH_OPEN, np.ones((3, 3), np.uint8)
            )
            for rim in cv2.findContours(cut, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)[0]:
                # An outer rim runs counter-clockwise, and a hole's the other way.
                area = -cv2.contourArea(rim, oriented=True)
                if not SMALLEST_AREA_PX < area < channel.size / 2:
                    continue
                hull = cv2.convexHull(rim)
                if area < MIN_OVERLAP * cv2.contourArea(hull):
                    continue
                corners = cv2.approxPolyDP(hull, 0.04 * cv2.arcLength(hull, True), True)
                if len(corners) == 4:
                    corners = _squared_up(corners[:, 0].astype(float), rim[:, 0].astype(float))
                    ratio = area / max(cv2.contourArea(corners.astype(np.float32)), 1.0)
                    if (overlap := min(ratio, 1 / ratio)) > MIN_OVERLAP:
                        yield overlap, corners


def _squared_up(corners: Array, rim: Array) -> Array:
    """Where lines fitted to the rim's four sides meet: a patch's own corners are rounded."""
    rim = np.linspace(rim, np.roll(rim, -1, axis=0), 3, endpoint=False).reshape(-1, 2)
    lines = []
    for start, end in zip(corners, np.roll(corners, -1, axis=0), strict=True):
        way = (end - start) / np.sum((end - start) ** 2)
        along, across = (rim - start) @ way, (rim - start) @ (way[::-1] * [1, -1])
        near = rim[(np.abs(along - 0.5) < 0.42) & (np.abs(across) < 0.12)]
        near = near if len(near) > 3 else np.array([start, end])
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
