"""The clouds and the images under a folder, less those that the user did not ask for."""

import os
import re
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from calib_nodes.errors import InputError
from calib_nodes.recordings.file_names import natural_order, stem
from calib_nodes.recordings.recording import Selection
from calib_nodes.sensors.cloud_files import CLOUD_SUFFIXES
from calib_nodes.sensors.pixels import IMAGE_SUFFIXES

MAX_DEPTH = 3
# Only its name tells a text file that is no cloud.
DOCUMENT = re.compile(
    r"(?i).*(readme|licen[sc]e|calib|intrinsic|stamps|times|^ost|^camera)\D*\.(txt|csv)"
)
RESULT_MARK = "report.html"


def sensor_files(path: Path, selection: Selection) -> tuple[list[Path], list[Path]]:
    given = {file.resolve() for file in selection.intrinsics}
    files = [file for file in _walk(path, MAX_DEPTH) if file.resolve() not in given]
    stems = {stem(file) for file in files if file.suffix.lower() in IMAGE_SUFFIXES}
    files = [f for f in files if stem(f) in stems or not DOCUMENT.fullmatch(f.name)]
    clouds = _narrowed(path, _of_kind(files, CLOUD_SUFFIXES), selection.points, "cloud")
    images = _narrowed(path, _of_kind(files, IMAGE_SUFFIXES), selection.images, "image")
    pictures = [file for file in images if "depth" not in str(file.relative_to(path)).lower()]
    return clouds, images if selection.images else pictures or images


def _walk(folder: Path, depth: int) -> Iterator[Path]:
    for entry in folder.iterdir():
        if entry.name.startswith((".", "__MACOSX")):
            continue
        if not entry.is_dir():
            yield entry
        elif depth and os.access(entry, os.R_OK | os.X_OK) and not (entry / RESULT_MARK).exists():
            yield from _walk(entry, depth - 1)


def _of_kind(files: list[Path], suffixes: Sequence[str]) -> list[Path]:
    """Where one stem has several files, the suffix listed first wins."""
    found = {
        (file.parent, stem(file)): file
        for suffix in reversed(suffixes)
        for file in files
        if file.suffix.lower() == suffix
    }
    return sorted(found.values(), key=natural_order)


def _narrowed(path: Path, files: list[Path], asked: Sequence[str], what: str) -> list[Path]:
    """--points and --image name a subfolder, a file, or a pattern of names."""

    def fits(file: Path, name: str) -> bool:
        inside = f"/{file.relative_to(path).as_posix()}"
        forms = (f"{inside}/", f"{inside.removesuffix(file.suffix)}/")
        if file.parent == path and name == path.name:
            return True
        return any(f"/{name}/" in form or fnmatchcase(form, f"*/{name}/*") for form in forms)

    def inner(name: str) -> str:
        """A shell completes a name from the working folder, or it is given like a topic."""
        whole, root = Path(name).resolve(), path.resolve()
        if whole == root:
            return path.name
        if whole.exists() and root in whole.parents:
            return whole.relative_to(root).as_posix()
        return name.strip("/") if any(fits(f, name.strip("/")) for f in files) else Path(name).name

    asked = [inner(name) for name in asked]
    chosen = [file for file in files if any(fits(file, name) for name in asked)]
    if asked and not chosen:
        raise InputError(
            f"{path} has no {what} under the name {asked[0]}: name a subfolder, a file or a pattern"
            " such as 'left_*', or leave it out"
        )
    return chosen or files
