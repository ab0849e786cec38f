"""Names what a target file states wrongly, from the markers that the images show."""

from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic
from calib_nodes.methods.boards import aruco
from calib_nodes.methods.boards.checker_image import count_corners
from calib_nodes.methods.boards.kinds import aprilgrid, charuco
from calib_nodes.methods.boards.marker_groups import (
    Found,
    find_markers,
    group_markers,
    size_ratios,
)
from calib_nodes.methods.boards.printed import PrintedTarget

SEARCHED_IMAGES, MAX_COLUMNS, LISTED_IDS = 4, 30, 8
# A marker's rough corners are a pixel or so off.
WRONG_SIZE_SHARE = 0.12
GRIDS = {"charuco": (charuco.recounted, "squares"), "aprilgrid": (aprilgrid.recounted, "tags")}
WRONG_SQUARES = Diagnostic(
    "wrong_squares", "The images show a pattern of {}x{} inner corners, not {}x{}: correct {}."
)
WRONG_DICTIONARY = Diagnostic(
    "wrong_dictionary", "The images show markers of {} ({}), not of {}: correct the target file."
)
WRONG_BORDER = Diagnostic(
    "wrong_marker_border",
    "The images show markers of {} ({}) with a border {} wide, and this type of target has "
    "another: Kalibr's AprilGrid has two cells, and all others one. Correct the target file.",
)
WRONG_COUNT = Diagnostic(
    "wrong_count", "The images show a board of {}x{} {} ({}), not {}x{}: correct the target file."
)
WRONG_IDS = Diagnostic(
    "wrong_marker_ids", "The images show markers with {}, and the target file has {}: correct it."
)
MISPLACED = Diagnostic(
    "markers_misplaced",
    "The images show markers with {}, but not where the target file puts them: check its type, "
    "and that each marker stands upright at its centre, with x to the right and y up.",
)
WRONG_MARKER_SIZE = Diagnostic(
    "wrong_marker_size",
    "For their spacing, the markers in the images measure about {:.3f} m, not {:g} m: "
    "measure a marker and the spacing again, and correct the target file.",
)


def why_unseen(grays: Sequence[Array], targets: Sequence[PrintedTarget]) -> Diagnostic | None:
    """Why the targets were not found. None if the images do not contradict the target file."""
    grays = grays[:: max(1, len(grays) // SEARCHED_IMAGES)][:SEARCHED_IMAGES]
    faults = [_of_markers(grays, t) if t.markers else wrong_squares(grays, t) for t in targets]
    # If any board has no fault, the markers may be its own, and the others just out of view.
    return faults[0] if all(faults) else None


def wrong_squares(
    grays: Sequence[Array], target: PrintedTarget, stated_in: str = "the target file"
) -> Diagnostic | None:
    counted = Counter(filter(None, map(count_corners, grays)))
    stated = max(target.counts), min(target.counts)
    if counted[stated] >= max(counted.values(), default=0) / 2:
        return None
    return WRONG_SQUARES.filled(*counted.most_common(1)[0][0], *target.counts, stated_in)


def larger_grid(grays: Sequence[Array], target: PrintedTarget) -> Diagnostic | None:
    """Reports a grid that is larger than stated.

    The camera would accept a part of it, and the lidar could then match a different part.
    """
    if target.kind not in GRIDS:
        return None
    found = [find_markers(gray, target.dictionary, target.border_cells) for gray in grays]
    return _wrong_count(found, target) if _ids(found) - _stated_ids(target) else None


def _of_markers(grays: Sequence[Array], target: PrintedTarget) -> Diagnostic | None:
    own = aruco.family_of(target.dictionary), target.border_cells
    names = [name for name in aruco.FAMILIES if name in aruco.dictionary_names()]
    families = dict.fromkeys([own, *((name, 1) for name in names), ("DICT_APRILTAG_36h11", 2)])
    seen = {own: [find_markers(gray, *own) for gray in grays]}
    if not _placed(seen[own], target):
        seen |= {f: [find_markers(gray, *f) for gray in grays] for f in families if f != own}
    family = max(seen, key=lambda each: _sure_count(seen[each]) * (1 + (each == own)))
    found = seen[family]
    if not _sure_count(found):
        return None
    ids = _listed(_ids(found))
    if family[0] != own[0]:
        name = aruco.smallest_holding(family[0], max(_ids(found)))
        return WRONG_DICTIONARY.filled(name, ids, target.dictionary)
    if family != own:
        return WRONG_BORDER.filled(family[0], ids, ("one cell", "two cells")[family[1] - 1])
    if target.kind in GRIDS and (fault := _wrong_count(found, target)):
        return fault
    if not _ids(found) & _stated_ids(target):
        return WRONG_IDS.filled(ids, _listed(_stated_ids(target)))
    ratios = np.concatenate([size_ratios(each, target) for each in found])
    if len(ratios) and np.ptp(np.quantile(ratios, [0.25, 0.75])) < WRONG_SIZE_SHARE:
        ratio, size_m = float(np.median(ratios)), target.markers[0].size_m
        if abs(ratio - 1) > WRONG_SIZE_SHARE:
            return WRONG_MARKER_SIZE.filled(ratio * size_m, size_m)
    if _placed(found, target):
        return None
    if len(_ids(found) & _stated_ids(target)) < 2:
        return WRONG_IDS.filled(ids, _listed(_stated_ids(target)))
    return MISPLACED.filled(ids)


def _wrong_count(found: Sequence[Found], target: PrintedTarget) -> Diagnostic | None:
    """The smallest grid that explains most markers. Rows that never show cannot be counted."""
    recounted, unit = GRIDS[target.kind]
    fullest = sorted(found, key=len)[-2:]
    needed = max(_ids(fullest), default=0) + 1
    # A ChArUco board has a marker in every other square.
    places = needed * round(np.prod(target.counts) / len(target.markers))
    grids = [
        recounted(target, (columns, rows))
        for columns in range(2, MAX_COLUMNS + 1)
        for rows in (-(-places // columns), -(-places // columns) + 1)
        if 2 <= rows <= MAX_COLUMNS
    ]
    if not grids:
        return None
    best = max(grids, key=lambda grid: (_placed(fullest, grid), -len(grid.markers)))
    explained, stated = _placed(fullest, best), _placed(fullest, target)
    # Conclude that there are fewer rows than stated only if the images end at the same marker.
    ends = Counter(max(number for number, _ in each) for each in found if each)
    is_shorter = explained == stated and ends[len(best.markers) - 1] >= SEARCHED_IMAGES - 1
    if best.counts == target.counts or not (explained > stated or is_shorter):
        return None
    if explained < 0.9 * sum(map(len, fullest)):
        return None
    return WRONG_COUNT.filled(*best.counts, unit, _listed(_ids(fullest)), *target.counts)


def _placed(found: Sequence[Found], target: PrintedTarget) -> int:
    return sum(len(group.corners) for each in found for group in group_markers(each, target))


def _sure_count(found: Sequence[Found]) -> int:
    """The number of markers, or 0 if so few could be false detections in clutter."""
    count = sum(map(len, found))
    return count if count >= max(2, 0.75 * len(found)) or len(found) == count == 1 else 0


def _ids(found: Sequence[Found]) -> set[int]:
    return {number for each in found for number, _ in each}


def _stated_ids(target: PrintedTarget) -> set[int]:
    return {marker.id for marker in target.markers}


def _listed(ids: Collection[int]) -> str:
    if len(ids) > LISTED_IDS:
        return f"ids {min(ids)} to {max(ids)}"
    return f"id{'s' * (len(ids) > 1)} {', '.join(map(str, sorted(ids)))}"
