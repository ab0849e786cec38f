"""The clouds and the images under a folder, less those that the user did not ask for."""

import os
import re
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from calib_nodes.errors import InputError
from calib_nodes.recordings.bag import is_bag
from calib_nodes.recordings.file_names import natural_order, stem
from calib_nodes.recordings.recording import Selection
from calib_nodes.sensors.cloud_files import CLOUD_SUFFIXES, TABLE_SUFFIXES
from calib_nodes.sensors.pixels import IMAGE_SUFFIXES
from calib_nodes.sensors.video import VIDEO_SUFFIXES

MAX_DEPTH = 3
# A text file may be a cloud, so documents are recognised by their names.
DOCUMENT = re.compile(
    r"(?i).*(readme|licen[sc]e|calib|intrinsic|stamps|times|^ost|^camera)\D*\.(txt|csv)"
)
RESULT_MARK = "report.html"
PICTURE_SUFFIXES = (*IMAGE_SUFFIXES, *VIDEO_SUFFIXES)
# The lidar makers' own formats, and what opens them.
RAW_RECORDINGS = {
    **dict.fromkeys((".lvx", ".lvx2", ".lvx3"), "Livox Viewer"),
    **dict.fromkeys((".pcap", ".pcapng"), "the lidar's own viewer"),
    ".osf": "Ouster Studio",
    ".e57": "CloudCompare",
}


def sensor_files(path: Path, selection: Selection) -> tuple[list[Path], list[Path]]:
    """Bags count where there is no cloud file, and videos where there are too few images."""
    given = {file.resolve() for file in selection.intrinsics}
    files = [file for file in _walk(path, MAX_DEPTH) if file.resolve() not in given]
    stems = {stem(file) for file in files if file.suffix.lower() in PICTURE_SUFFIXES}
    files = [f for f in files if stem(f) in stems or not DOCUMENT.fullmatch(f.name)]
    photos, clouds = _of_kind(files, IMAGE_SUFFIXES), _of_kind(files, CLOUD_SUFFIXES)
    if len(_of_kind(files, VIDEO_SUFFIXES)) > len(photos):
        photos = _of_kind(files, PICTURE_SUFFIXES)
    bags = _bags(path, files, photos)
    if bags and all(file.suffix.lower() in TABLE_SUFFIXES for file in clouds):
        # --points then names their topic.
        clouds = bags
    else:
        if not clouds:
            check_none_is_raw(files)
        clouds = _narrowed(path, clouds, selection.points, "cloud")
    images = _narrowed(path, photos, selection.images, "image")
    pictures = [file for file in images if "depth" not in str(file.relative_to(path)).lower()]
    return clouds, images if selection.images else pictures or images


def _bags(path: Path, files: list[Path], images: list[Path]) -> list[Path]:
    """A ROS 2 bag goes by its folder's name, unless that folder is the whole view's."""
    taken, known = {path, *(image.parent for image in images)}, set(files)
    bags = (
        file.parent if file.parent not in taken and file.parent / "metadata.yaml" in known else file
        for file in files
        if is_bag(file)
    )
    return sorted(set(bags), key=natural_order)


def check_none_is_raw(files: list[Path]) -> None:
    raw = sorted(file for file in files if file.suffix.lower() in RAW_RECORDINGS)
    if raw:
        raise InputError(
            f"{raw[0]}{f' and {len(raw) - 1} more like it' * (len(raw) > 1)} cannot be read here:"
            f" export the points from {RAW_RECORDINGS[raw[0].suffix.lower()]} as LAS, PCD or CSV"
        )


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
        """The name relative to the folder. A user may give a path, or write it like a topic."""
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
