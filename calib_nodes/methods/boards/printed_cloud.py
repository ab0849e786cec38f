"""Finds in a whole cloud the printed targets that its image shows."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.methods.boards.image_board import ImageBoard
from calib_nodes.methods.boards.outline import fit_outline, is_closed
from calib_nodes.methods.boards.panels import Panel, find_panels
from calib_nodes.methods.boards.placing import place_target
from calib_nodes.methods.boards.printed import PrintedTarget
from calib_nodes.methods.boards.rectangle import Rectangle
from calib_nodes.methods.boards.settings import BoardSettings
from calib_nodes.sensors.frames import Scan

# A panel that spans less than this share of the target cannot place it.
LEAST_SPAN_SHARE = 0.4
# Once all boards are found, only panels within this factor of their size may be further copies.
COPY_FACTOR = 1.25
# The limits of an outline's size minus the print's, in squares, or else in tenths of the print.
MARGINS = (-1.0, 4.0)
# The sizes to try for a print, as fractions of its panel. The fit converges across one step.
TRIED_SHARES = np.geomspace(1.15, 0.4, 14)
MAX_TRIES = 24


def find_in_cloud(
    scan: Scan, boards: Sequence[ImageBoard], settings: BoardSettings
) -> list[Rectangle]:
    """Locates the image's targets in the cloud.

    An outline is used only if no print or hole shows.
    """
    if not boards:
        return []
    panels = _panels(scan, boards, settings)
    counts = Counter(board.target for board in boards if board.target is not None)
    return [each for target, n in counts.items() for each in _placed(scan, panels, target, n)]


def measured_scale(scan: Scan, board: ImageBoard, settings: BoardSettings) -> float:
    """The ratio of the print's measured size to the stated one, or 0 if it is not found.

    The camera's range to the board grows with the scale, so the scales at which it matches a
    panel's range are tried first.
    """
    assert board.target is not None
    extent_m, range_m = board.target.extent_m, np.linalg.norm(board.corners.mean(axis=0))
    tries = [
        (abs(scale * range_m - np.linalg.norm(panel.origin)), panel, scale)
        for panel in _panels(scan, [board], settings)
        for scale in TRIED_SHARES * _sides_m(panel).max() / extent_m.max()
    ]
    for _, panel, scale in sorted(tries, key=lambda each: each[0])[:MAX_TRIES]:
        for found in place_target(panel, scan, board.target, scale):
            if not found.is_outline:
                return float(found.size_m[0] / extent_m[0])
    return 0.0


def measured_outline_m(scan: Scan, board: ImageBoard, settings: BoardSettings) -> Array | None:
    """The width and height of the board that bears the print, whatever size is stated for it."""
    assert board.target is not None
    bare = replace(board.target, size_m=None)
    for found in _placed(scan, _panels(scan, [board], settings), bare, 1):
        if not found.is_outline and (outline := fit_outline(found.panel)) and is_closed(outline):
            is_turned = abs(np.sin(outline.shape[2] - found.shape[2])) > 0.5**0.5
            return outline.size_m[::-1] if is_turned else outline.size_m
    return None


def _panels(scan: Scan, boards: Sequence[ImageBoard], settings: BoardSettings) -> list[Panel]:
    """The panels within twice the camera's range, which is wrong if the stated size is."""
    ranges_m = [float(np.linalg.norm(board.corners.mean(axis=0))) for board in boards]
    farthest_m = min(2 * max(ranges_m) + settings.max_apart_m, settings.max_range_m)
    return find_panels(scan, (min(ranges_m) / 2 - settings.max_apart_m, farthest_m))


def _placed(
    scan: Scan, panels: Sequence[Panel], target: PrintedTarget, count: int
) -> list[Rectangle]:
    sure: list[Rectangle] = []
    sizes_m: list[Array] = []
    unsure: list[tuple[Panel, list[Rectangle]]] = []
    for panel in panels:
        sides_m = _sides_m(panel)
        is_copy = any(
            np.abs(np.log(sides_m / other)).max() < np.log(COPY_FACTOR) for other in sizes_m
        )
        is_wanted = len(sizes_m) < count or is_copy
        if not is_wanted or sides_m.max() < LEAST_SPAN_SHARE * target.extent_m.max():
            continue
        found = place_target(panel, scan, target)
        if printed := [each for each in found if not each.is_outline]:
            sure, sizes_m = sure + printed, [*sizes_m, sides_m]
        else:
            unsure.append((panel, found))
    if len(sizes_m) >= count:
        return sure
    return sure + [each for panel, found in unsure for each in found or _centred(panel, target)]


def _centred(panel: Panel, target: PrintedTarget) -> list[Rectangle]:
    """Where the lidar shows no print, it is taken to lie in the middle of the board."""
    if (outline := fit_outline(panel)) is None:
        return []
    size_m = np.sort(target.extent_m)[np.argsort(np.argsort(outline.size_m))]
    margins = (outline.size_m - size_m) / (target.side_m or target.extent_m.max() / 10)
    most = MARGINS[1] if target.size_m is None else -MARGINS[0]
    if not ((margins > MARGINS[0]) & (margins < most)).all():
        return []
    return [replace(outline, shape=np.append(outline.shape[:3], size_m))]


def _sides_m(panel: Panel) -> Array:
    """The sides of the uniform rectangle with the same covariance as the points, shorter first."""
    return np.sqrt(12 * np.linalg.eigvalsh(np.cov(panel.flat(panel.scan.points).T)).clip(1e-9))
