"""From a camera's pictures of printed boards to its lens."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from calib_nodes.diagnostic import Diagnostic
from calib_nodes.geometry.poses import lengths
from calib_nodes.methods.boards.mismatch import why_unseen
from calib_nodes.methods.boards.printed import PrintedTarget
from calib_nodes.methods.boards.sightings import Sighting, find_targets
from calib_nodes.methods.lens.boards import MIN_VIEWS, BoardView, fit_boards
from calib_nodes.methods.lens.fit import Choice, choose_model
from calib_nodes.methods.lens.forms import Form
from calib_nodes.methods.lens.found import TOO_WIDE
from calib_nodes.sensors.frames import Image
from calib_nodes.threads import mapped

FEW_VIEWS = Diagnostic(
    "lens_too_few_views",
    "The board was found in {} pose(s) in {} image(s) of {}, and a lens needs {} or more: show it "
    "sharp, and in about twenty poses.",
)
# A board that has moved by less than this fraction of the image's width repeats the same errors.
SAME_POSE_SHARE = 0.005
EXAMINED_IMAGES = 5


def lens_from_photos(
    camera: str,
    photos: Sequence[Image],
    targets: Sequence[PrintedTarget],
    model: str | None,
    narrowed: Callable[[Form], Form] = replace,
) -> Choice | Diagnostic:
    views = board_views(photos, targets)
    if len(views) < MIN_VIEWS:
        grays = [photo.pixels.gray() for photo in photos[:: len(photos) // EXAMINED_IMAGES + 1]]
        few = FEW_VIEWS.filled(len(views), len(photos), camera, MIN_VIEWS)
        return ((None if views else why_unseen(grays, targets)) or few).about(camera)
    size = photos[0].intrinsics.width, photos[0].intrinsics.height
    choice = choose_model(fit_boards(views, size), model, narrowed)
    return choice.settled() if choice else TOO_WIDE.filled(camera, model).about(camera)


def board_views(photos: Sequence[Image], targets: Sequence[PrintedTarget]) -> list[BoardView]:
    """The boards found in the photos, leaving out repeats of one pose."""
    kept: list[Sighting] = []
    views = []
    found = mapped(lambda photo: find_targets(photo.pixels.gray(), targets), photos)
    for photo, sightings in zip(photos, found, strict=True):
        limit_px = SAME_POSE_SHARE * photo.intrinsics.width
        for sighting, view in zip(sightings, _views(photo.name, sightings, targets), strict=True):
            if not any(_is_repeat(sighting, other, limit_px) for other in kept):
                kept.append(sighting)
                views.append(view)
    return views


def _views(
    name: str, sightings: Sequence[Sighting], targets: Sequence[PrintedTarget]
) -> Iterator[BoardView]:
    copies: Counter[int] = Counter()
    for seen in sightings:
        target = seen.target
        board = next((k for k, t in enumerate(targets) if target in (t, *t.other_layouts)), 0)
        copies[board] += 1
        turns = (0,) if target.markers else (0, 2) if len(set(target.counts)) > 1 else (0, 1, 2, 3)
        half_size_m = float(np.abs(target.points_m).max())
        own = f"{name}, board {board}.{copies[board]}"
        yield BoardView(own, seen.places_m, seen.pixels.astype(float), half_size_m, turns, board)


def _is_repeat(a: Sighting, b: Sighting, limit_px: float) -> bool:
    common, ours, theirs = np.intersect1d(a.ids, b.ids, return_indices=True)
    if len(common) < len(a.ids) / 2:
        return False
    return bool(np.median(lengths(a.pixels[ours] - b.pixels[theirs])) < limit_px)
