"""Puts a set of files into the result folder, so that no failure or kill costs an earlier set."""

import os
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import BinaryIO

from calib_nodes.errors import InputError

CALIBRATION = "calibration.yaml"
REFINED = "refined.yaml"
REPORT = "report.html"
CHECK = "check.yaml"
EARLIER = "earlier"
CORRECTED = "corrected"
SUPPORT_MAP = "lens_support_"
RESULT_PATTERNS = (
    *(CALIBRATION, REFINED, CHECK, REPORT),
    *("overlay*.png", "coloured*.ply", f"{SUPPORT_MAP}*.png"),
)
# This heading tells our camera_info files from the user's own.
CAMERA_INFO_HEADING = "# The lens that goes with refined.yaml, from lidar_camera_calib.\n"
LENS_HEADING = "# A lens that was found by `calib lens`, from lidar_camera_calib.\n"
SCRATCH_PREFIX = ".saving-"

Content = bytes | Callable[[BinaryIO], None]


def check_writable(out_dir: Path) -> None:
    """Creates the folder and tries a write, so that a long run does not fail at its very end."""
    with _scratch_in(out_dir) as scratch:
        _write(scratch / CALIBRATION, b"\n")


def put_result(
    out_dir: Path, files: Iterable[tuple[str, Content]], disposable: bytes | None = None
) -> Path | None:
    """Returns where the earlier result went. One whose calibration is `disposable` is not kept.

    Nothing is touched until every new file is on disk, and nothing is removed until the earlier
    result is whole in its own folder. The folder never mixes the files of two results.
    """
    with _scratch_in(out_dir) as scratch:
        names = [_write(scratch / name, content).name for name, content in files]
        old = [path for kind in RESULT_PATTERNS for path in out_dir.glob(kind) if path.is_file()]
        old += filter(_is_our_camera_info, out_dir.glob("camera_info_*.yaml"))
        # A cloud may be the next run's input, so it goes only when another takes its name.
        old += [
            out_dir / name
            for name in names
            if (out_dir / name).is_file() and out_dir / name not in old
        ]
        current = out_dir / CALIBRATION
        ours = current in old and current.read_bytes() == disposable
        kept = _keep(old, scratch / EARLIER, out_dir / EARLIER) if old and not ours else None
        for path in old:
            if path != current:
                path.unlink()
        for name in sorted(names, key=lambda name: name != CALIBRATION):
            (scratch / name).replace(out_dir / name)
        _sync_folder(out_dir)
        return kept


def put_file(path: Path, content: bytes) -> None:
    """One file by itself, whole or not at all."""
    with _scratch_in(path.parent) as scratch:
        _write(scratch / path.name, content).replace(path)


def _is_our_camera_info(path: Path) -> bool:
    headings = CAMERA_INFO_HEADING.encode(), LENS_HEADING.encode()
    return path.is_file() and path.read_bytes().startswith(headings)


def _keep(paths: list[Path], staging: Path, earlier: Path) -> Path:
    """The kept folder is named for the time at which its result was written."""
    staging.mkdir()
    for path in paths:
        try:
            os.link(path.resolve(), staging / path.name)
        except OSError:
            # FAT and some network shares have no hard links.
            _write(staging / path.name, path.read_bytes())
    _sync_folder(staging)
    earlier.mkdir(exist_ok=True)
    stamp = time.strftime("%Y-%m-%d_%H-%M-%S", time.localtime(paths[0].stat().st_mtime))
    candidates = (earlier / (f"{stamp}_{n}" if n > 1 else stamp) for n in count(1))
    kept = staging.rename(next(path for path in candidates if not path.exists()))
    _sync_folder(earlier)
    return kept


@contextmanager
def _scratch_in(out_dir: Path) -> Iterator[Path]:
    try:
        out_dir.mkdir(parents=True, exist_ok=True)
        with _turn_at(out_dir) as alone:
            for left_by_a_kill in out_dir.glob(SCRATCH_PREFIX + "*") if alone else ():
                shutil.rmtree(left_by_a_kill, ignore_errors=True)
            with tempfile.TemporaryDirectory(prefix=SCRATCH_PREFIX, dir=out_dir) as scratch:
                yield Path(scratch)
    except OSError as error:
        cause = "a file is in the way" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(
            f"cannot write to {out_dir} ({cause}): fix that or choose another folder; any earlier "
            "result is safe"
        ) from error


@contextmanager
def _turn_at(folder: Path) -> Iterator[bool]:
    """Makes two runs that save at once take turns. False where the file system cannot."""
    if sys.platform == "win32":
        yield False
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        locked = False
        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            locked = True
        yield locked
    finally:
        os.close(descriptor)


def _write(path: Path, content: Content) -> Path:
    with path.open("wb") as file:
        if isinstance(content, bytes):
            file.write(content)
        else:
            content(file)
        file.flush()
        os.fsync(file.fileno())
    return path


def _sync_folder(folder: Path) -> None:
    """Orders the renames before a power cut, on the file systems that allow it."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
