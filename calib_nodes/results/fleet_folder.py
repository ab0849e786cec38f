"""The results in a fleet's folder: a folder for each robot, or a file for each."""

from collections.abc import Iterator
from pathlib import Path

from calib_nodes.errors import InputError
from calib_nodes.recordings.file_names import natural_order
from calib_nodes.results.calibration_file import Use, is_result, result_file
from calib_nodes.results.folder import CALIBRATION, CHECK, CORRECTED, EARLIER, REFINED
from calib_nodes.text.documents import read_yaml

MAX_DEPTH = 3


def is_fleet(path: Path) -> bool:
    return path.is_dir() and not any((path / name).exists() for name in (CALIBRATION, REFINED))


def result_files(folder: Path, use: Use | None) -> dict[str, Path]:
    """By each one's place in the folder. What lies within a result's own folder is not counted."""
    try:
        found = list(_results(folder, MAX_DEPTH))
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from None
    if not found:
        raise InputError(f"{folder} holds no result: give the folder of the robots' results")
    return {path.relative_to(folder).as_posix(): result_file(path, use) for path in found}


def _results(folder: Path, depth: int) -> Iterator[Path]:
    for entry in sorted(folder.iterdir(), key=natural_order):
        if entry.name.startswith(".") or entry.name in (EARLIER, CHECK):
            continue
        if not entry.is_dir():
            if entry.suffix in (".yaml", ".yml") and is_result(read_yaml(entry)):
                yield entry
        elif entry.name.endswith(f"_{CORRECTED}"):
            continue
        elif not is_fleet(entry):
            yield entry
        elif depth > 1:
            yield from _results(entry, depth - 1)
