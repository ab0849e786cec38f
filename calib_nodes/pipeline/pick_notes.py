"""What `calib pick` keeps in its folder, so that a restart goes on where it was."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count, groupby
from pathlib import Path

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.errors import InputError
from calib_nodes.recordings.clicks import Click, clicks_data, parse_clicks
from calib_nodes.results.fields import Fields
from calib_nodes.results.folder import EARLIER, put_file
from calib_nodes.text.documents import read_yaml

CLICKS, NOTES = "clicks.yaml", "pick.json"
# The transforms that the overlay can start from. Each keeps its own manual adjustment.
STARTS = GUESS, PAIRS, RESULT = "guess", "pairs", "result"


@dataclass(frozen=True)
class Pair:
    """A pixel and its lidar point, rounded as in the clicks file so a restart gives equal pairs."""

    key: str | float
    pixel: tuple[float, ...]
    point: tuple[float, ...]

    @classmethod
    def of(cls, key: str | float, pixel: Array, point: Array) -> "Pair":
        return cls(key, tuple(pixel.round(2).tolist()), tuple(point.round(4).tolist()))

    @property
    def name(self) -> str:
        """An identifier that, unlike a list index, stays valid for a page that is out of date."""
        return hashlib.sha256(repr(self).encode()).hexdigest()[:16]


def pairs_in(clicks: Sequence[Click]) -> list[Pair]:
    return [
        Pair.of(click.view, pixel, point)
        for click in clicks
        if click.points is not None
        for pixel, point in zip(click.pixels, click.points, strict=True)
    ]


def clicks_of(pairs: Sequence[Pair]) -> list[Click]:
    runs = [list(run) for _, run in groupby(pairs, lambda pair: pair.key)]
    return [
        Click(run[0].key, np.array([p.pixel for p in run]), np.array([p.point for p in run]))
        for run in runs
    ]


@dataclass(frozen=True, eq=False)
class Notes:
    # A hash of each view's image. Two recordings that share a hash are the same recording.
    marks: tuple[str, ...]
    T_guess: Array
    # Every pair that was ever picked. One that is not in the clicks file counts as removed.
    pairs: tuple[Pair, ...] = ()
    start: str = GUESS
    steps: Mapping[str, Array] = field(default_factory=dict)

    def write(self, folder: Path) -> None:
        data = {
            "marks": self.marks,
            "T_guess": self.T_guess.tolist(),
            "pairs": clicks_data(clicks_of(self.pairs)),
            "start": self.start,
            "steps": {start: step.tolist() for start, step in self.steps.items()},
        }
        put_file(folder / NOTES, json.dumps(data).encode())


def read_notes(folder: Path) -> Notes | None:
    path = folder / NOTES
    if not path.exists():
        return None
    try:
        data = read_yaml(path)
        if not isinstance(data, dict) or "marks" not in data:
            raise InputError(f"{path} is not as `calib pick` writes it")
        fields = Fields(data, f"{path}: ")
        steps = {s: fields.section("steps").array(s, (6,), np.zeros(6)) for s in STARTS}
        return Notes(
            fields.texts("marks"),
            fields.rigid("T_guess"),
            tuple(pairs_in(parse_clicks(data.get("pairs", []), path))),
            fields.choice("start", STARTS, GUESS),
            steps,
        )
    except InputError as error:
        raise InputError(
            f"{error}. Delete {NOTES} to go on: the pairs in {CLICKS} are kept"
        ) from None


def make_room(folder: Path, marks: Sequence[str]) -> Path | None:
    """Move another recording's picks to a subfolder, and restore this recording's, if any.

    Returns that subfolder, or None if nothing was moved aside.
    """
    present, aside = read_notes(folder), None
    if present and not set(present.marks) & set(marks):
        places = (folder / EARLIER / f"pick-{number}" for number in count(1))
        aside = next(place for place in places if not (place / NOTES).exists())
        # In this order, a kill never leaves pairs in the folder without their notes.
        _move([CLICKS, NOTES], folder, aside)
    if not (folder / NOTES).exists() and not (folder / CLICKS).exists():
        for kept in sorted(folder.glob(f"{EARLIER}/pick-*")):
            if (notes := read_notes(kept)) and set(notes.marks) & set(marks):
                _move([NOTES, CLICKS], kept, folder)
                break
    return aside


def _move(names: Sequence[str], source: Path, target: Path) -> None:
    try:
        target.mkdir(parents=True, exist_ok=True)
        for name in names:
            if (source / name).exists():
                (source / name).replace(target / name)
    except OSError as error:
        raise InputError(
            f"cannot move {' and '.join(names)} to {target} ({error.strerror}): "
            "choose another folder"
        ) from None
