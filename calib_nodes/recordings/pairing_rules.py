"""The rules by which one lidar's files meet one camera's."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.errors import InputError
from calib_nodes.recordings.file_names import numbers, stamps_s, stem

# Frames within the first limit are of one instant.
# Still views may be apart by up to the second, if the next candidate is this many times further
# away.
SAME_INSTANT_S, SAME_POSE_S, MIN_MARGIN = 0.06, 5.0, 3.0
RENAME = "give each cloud and its image the same stem, like 00.pcd and 00.png"


@dataclass(frozen=True)
class Pair:
    name: str
    cloud: Path
    image: Path


@dataclass(frozen=True)
class Pairing:
    # Completes "paired by".
    rule: str
    pairs: Sequence[Pair]


def by_stem(clouds: Sequence[Path], images: Sequence[Path]) -> Pairing:
    named = {stem(cloud): cloud for cloud in clouds}
    pairs = [
        Pair(image.stem, named[stem(image)], image) for image in images if stem(image) in named
    ]
    return Pairing("their stems", sorted(pairs, key=lambda pair: pair.name))


def by_time(clouds: Sequence[Path], images: Sequence[Path]) -> Pairing | None:
    """Each of a pair is the other's nearest."""
    cloud_s, image_s = stamps_s(clouds), stamps_s(images)
    if cloud_s is None or image_s is None:
        return None
    (to_image, gaps_s), (to_cloud, back_s) = _nearest(cloud_s, image_s), _nearest(image_s, cloud_s)
    found = []
    for k, j in enumerate(to_image):
        rival_s = max(gaps_s[k, 1], back_s[j, 1])
        limit_s = max(SAME_INSTANT_S, min(SAME_POSE_S, rival_s / MIN_MARGIN))
        if to_cloud[j] == k and gaps_s[k, 0] <= limit_s:
            found.append((k, int(j)))
    if 2 * len(found) <= min(len(clouds), len(images)):
        return None
    offsets_s = np.sort(image_s)[: len(clouds)] - np.sort(cloud_s)[: len(images)]
    steps_s = np.diff(np.sort(cloud_s))
    # Clocks that differ by about the time between poses would pair each with its neighbour.
    still = len(clouds) == len(images) > len(found) and np.median(steps_s) > 1
    if still and np.ptp(offsets_s) < 0.5 < np.abs(offsets_s).min() and found[0][0] != found[0][1]:
        raise _shifted(clouds[0], images[0], "times")
    widest_s = max(gaps_s[k, 0] for k, _ in found)
    rule = f"the nearest time in their names, up to {1000 * widest_s:.0f} ms apart"
    return Pairing(rule, [Pair(images[j].stem, clouds[k], images[j]) for k, j in found])


def by_number(clouds: Sequence[Path], images: Sequence[Path]) -> Pairing | None:
    cloud_keys, image_keys = numbers(clouds), numbers(images)
    if cloud_keys is None or image_keys is None:
        return None
    numbered = dict(zip(cloud_keys, clouds, strict=True))
    keyed = zip(image_keys, images, strict=True)
    pairs = [Pair(image.stem, numbered[key], image) for key, image in keyed if key in numbered]
    counts = len(clouds), len(images)
    if 2 * len(pairs) <= min(counts):
        return None
    ours, theirs = (sorted(key[-1] for key in keys) for keys in (cloud_keys, image_keys))
    shifts = {b - a for a, b in zip(ours, theirs, strict=False)}
    if counts[0] == counts[1] and len(shifts) == 1 and shifts != {0}:
        raise _shifted(clouds[0], images[0], "numbers")
    unbroken = all(keys[-1] - keys[0] + 1 == len(keys) for keys in (ours, theirs))
    if unbroken and max(counts) > 1.5 * min(counts) + 2:
        raise InputError(
            f"{counts[0]} clouds like {clouds[0].name} and {counts[1]} images like {images[0].name}"
            f" seem to be counted at different rates, so their numbers may not pair them: {RENAME}"
        )
    return Pairing("the number in their names", pairs)


def _shifted(cloud: Path, image: Path, what: str) -> InputError:
    return InputError(
        f"the clouds start at {cloud.name} and as many images at {image.name}, so they may pair by"
        f" their {what} or by their order: {RENAME}"
    )


def _nearest(times_s: list[float], others_s: list[float]) -> tuple[Array, Array]:
    """For each time, the nearest of the others, and how far that and the next nearest are."""
    order = np.argsort(others_s)
    padded = np.concatenate([[-np.inf] * 2, np.take(others_s, order), [np.inf] * 2])
    around = np.searchsorted(padded, times_s)[:, None] + np.arange(-2, 2)
    gaps_s = np.abs(padded[around] - np.array(times_s)[:, None])
    return order[around[np.arange(len(around)), gaps_s.argmin(axis=1)] - 2], np.sort(gaps_s)[:, :2]
