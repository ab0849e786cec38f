"""Which cloud of a folder goes with which image. Where there is doubt, the user is asked."""

import shlex
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import product
from pathlib import Path
from typing import TypeVar

from calib_nodes.errors import InputError
from calib_nodes.recordings.file_names import series
from calib_nodes.recordings.pairing_rules import RENAME, Pair, Pairing, by_number, by_stem, by_time

MAX_CHOICES, MAX_SERIES = 6, 40
Key = TypeVar("Key")
Files = Sequence[Path]


def pair_up(path: Path, clouds: Files, images: Files) -> Pairing:
    """The folder's own pairs, else one to each subfolder, else those in or between subfolders."""
    if not clouds and not images:
        raise InputError(
            f"{path} holds no recording: give a bag, a KITTI drive, or a folder of clouds and"
            " images"
        )
    own = by_stem(*([file for file in files if file.parent == path] for files in (clouds, images)))
    scopes = [path] if own.pairs else _innermost(path, clouds, images)
    if len(scopes) > 1:
        return _folder_each(path, scopes, clouds, images)
    inner = [_under(scope, files) for scope in scopes for files in (clouds, images)]
    found = scopes and (_within(path, *inner) or _within(path, clouds, images))
    if not found:
        like = " and ".join(str(files[0].relative_to(path)) for files in (clouds, images) if files)
        cure = f"no stem, number or time in their names pairs them: {RENAME}, or name one of each"
        raise InputError(
            f"{path} has {len(clouds)} cloud(s) and {len(images)} image(s), such as {like}, and "
            + (f"{cure} with --points and --image" if scopes else "a view needs one of each")
        )
    return found


def _innermost(path: Path, clouds: Files, images: Files) -> list[Path]:
    """The folders that hold both kinds, and no other folder that does."""
    holding = [
        dict.fromkeys(path / up for file in files for up in file.relative_to(path).parents)
        for files in (_without_notes(clouds), images)
    ]
    both = [folder for folder in holding[0] if folder in holding[1]]
    outer = {above for folder in both for above in folder.parents}
    return [folder for folder in both if folder not in outer]


def _folder_each(path: Path, folders: list[Path], clouds: Files, images: Files) -> Pairing:
    pairs = []
    for folder in folders:
        pictures = _under(folder, images)
        scans = _without_notes(_under(folder, clouds))
        if min(len(scans), len(pictures)) > 1:
            names = ", ".join(str(each) for each in folders[:MAX_CHOICES])
            raise InputError(f"{path} has several sets of pairs: give one of {names} in its place")
        timed = by_time(scans, pictures) if len(_series(pictures)) == 1 else None
        if timed:
            scans, pictures = [timed.pairs[0].cloud], [timed.pairs[0].image]
        for flag, files in (("--points", scans), ("--image", pictures)):
            if len(files) > 1:
                names = _listed([f"{flag} {_name(folder, [file], files)}" for file in files])
                raise InputError(f"{folder} holds more than one view's files: choose {names}")
        pairs.append(Pair("_".join(folder.relative_to(path).parts), scans[0], pictures[0]))
    return Pairing("their folders", pairs)


def _within(path: Path, clouds: Files, images: Files) -> Pairing | None:
    folders = [_grouped(files, lambda file: file.parent) for files in (clouds, images)]
    stemmed = [(c, i, found) for c, i in product(*folders) if (found := by_stem(c, i)).pairs]
    kept = set(_without_notes([c[0] for c, *_ in stemmed]))
    stemmed = [each for each in stemmed if each[0][0] in kept]
    together = [each for each in stemmed if each[0][0].parent == each[1][0].parent]
    stemmed = [each for each in together if each[0][0].parent == path] or together or stemmed
    # Times in names may agree here and there by chance.
    if any(2 * len(found.pairs) > min(len(c), len(i)) for c, i, found in stemmed):
        return _sole(path, stemmed, clouds, images)
    clouds = _without_notes(clouds)
    if len(clouds) == len(images) == 1:
        return Pairing("being the only two", [Pair(images[0].stem, clouds[0], images[0])])
    candidates = [
        (c, i, pairing)
        for c, i in product(_series(clouds), _series(images))
        if (pairing := by_time(c, i) or by_number(c, i))
    ]
    most = max((len(pairing.pairs) for *_, pairing in candidates), default=0)
    candidates = [each for each in candidates if 2 * len(each[2].pairs) > most]
    are_few = 1 in (len(clouds), len(images)) and len(clouds) * len(images) <= MAX_CHOICES
    if are_few and not candidates and not stemmed:
        candidates = [([c], [i], Pairing("", [])) for c, i in product(clouds, images)]
    return _sole(path, candidates or stemmed, clouds, images)


def _sole(
    path: Path,
    candidates: list[tuple[list[Path], list[Path], Pairing]],
    clouds: Files,
    images: Files,
) -> Pairing | None:
    if len(candidates) > 1:
        options = [
            f"--points {_name(path, c, clouds)} --image {_name(path, i, images)}"
            for c, i, _ in candidates
        ]
        raise InputError(f"{path} has several sets of pairs: choose {_listed(options)}")
    return candidates[0][2] if candidates else None


def _name(path: Path, chosen: Files, among: Files) -> str:
    """What --points or --image takes to choose these files."""
    folder = chosen[0].parent
    if sum(file.parent == folder for file in among) == len(chosen):
        return shlex.quote(str(folder.relative_to(path)) if folder != path else path.name)
    name = chosen[0].name if len(chosen) == 1 else series(chosen[0])
    return shlex.quote(str(folder.relative_to(path) / name))


def _listed(options: list[str]) -> str:
    return ", or ".join(options[:MAX_CHOICES])


def _series(files: Files) -> list[list[Path]]:
    """The longest ones."""
    groups = _grouped(files, lambda file: (file.parent, series(file)))
    return sorted(groups, key=len, reverse=True)[:MAX_SERIES]


def _grouped(files: Files, key: Callable[[Path], Key]) -> list[list[Path]]:
    groups = defaultdict(list)
    for file in files:
        groups[key(file)].append(file)
    return list(groups.values())


def _under(folder: Path, files: Files) -> list[Path]:
    return [file for file in files if file.parts[: len(folder.parts)] == folder.parts]


def _without_notes(clouds: Files) -> list[Path]:
    """Beside files that can only be clouds, text files are labels, poses or notes."""
    plain = [file for file in clouds if file.suffix.lower() not in (".txt", ".csv")]
    return plain or list(clouds)
