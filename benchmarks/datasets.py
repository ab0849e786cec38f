"""Where each recording comes from: a simulator, or a public set that the user has downloaded."""

import os
import shutil
import subprocess
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from pickle import UnpicklingError
from zipfile import BadZipFile

import yaml

from benchmarks.downloads import DOWNLOADS, RGBD, WORLDS
from benchmarks.simulated import recordings

SHARED = Path(os.environ.get("CALIB_SHARED", Path(__file__).resolve().parents[2] / "shared"))
DATA = Path(os.environ.get("CALIB_DATA", SHARED / "data"))
CACHE = Path(os.environ.get("CALIB_CACHE", Path.home() / ".cache/lidar_camera_calib"))
KITTI_DAY, KITTI_DRIVE = "2011_09_26", "2011_09_26_drive_0005_sync"
# These ask for an account or must be rearranged, so there is no command to give.
BY_HAND = {
    "kitti_0005": f"unpack KITTI raw data's {KITTI_DRIVE}.zip and {KITTI_DAY}_calib.zip there",
    **dict.fromkeys(
        ("kitti360", "kitti_odometry_01", "checkerboard_dense", "imu/drone_1", "imu/drone_2"),
        "lay it out there by hand, as docs/benchmarks.md says",
    ),
}
NO_GENERATORS = "needs the independent generators, which are not part of the project"
HAS_GENERATORS = (SHARED / "tools/make_field.py").is_file()
_independent = ContextVar("independent", default=HAS_GENERATORS)


class MissingError(Exception):
    """Its message is one line: what is lacking, and where to get it."""


@contextmanager
def simulated_by(independent: bool) -> Iterator[None]:
    """The independent generators share no code with the product, and are not part of it."""
    token = _independent.set(independent)
    try:
        yield
    finally:
        _independent.reset(token)


def real(name: str) -> Path:
    """A folder of that name in `DATA`, or else one laid out from its makers' download there."""
    if (DATA / name).exists():
        return DATA / name
    if name == "kitti_0005" and (DATA / KITTI_DAY / KITTI_DRIVE).is_dir():
        return _laid_out(name, _kitti_raw, DATA / KITTI_DAY)
    if name in BY_HAND:
        raise MissingError(f"`{name}` is not under CALIB_DATA: {BY_HAND[name]}")
    download = DOWNLOADS[name]
    for folder in download.folder_names:
        if (DATA / folder).is_dir():
            return _laid_out(name, download.lay_out, DATA / folder)
    raise MissingError(f"`{name}` is not under CALIB_DATA: there, run `{download.command}`")


def _laid_out(name: str, lay_out: Callable[[Path, Path], None], download: Path) -> Path:
    # The folder holds links, so it serves only as long as the download stays where it is.
    place = zlib.crc32(os.fsencode(download.resolve()))
    try:
        return _cached(f"downloads-{place:08x}/{name}", partial(lay_out, download))
    except (OSError, ValueError, LookupError, yaml.YAMLError, BadZipFile, UnpicklingError) as error:
        found = " ".join(str(error).split())
        raise MissingError(
            f"`{name}` cannot be read from {download} ({found}): download it again"
        ) from error


def _kitti_raw(day: Path, out: Path) -> None:
    """With camera 2 alone, to which the figures refer."""
    calibrations = [f"calib_{name}.txt" for name in ("cam_to_cam", "velo_to_cam", "imu_to_velo")]
    sensors = [f"{KITTI_DRIVE}/{name}" for name in ("image_02", "oxts", "velodyne_points")]
    for entry in (*calibrations, *sensors):
        (out / Path(entry).name).symlink_to((day / entry).resolve(strict=True))


def drive(
    rig: str = "vlp16", seed: int = 1, kind: str = "full", cartons: int | None = None
) -> Path:
    """With ideal sensors: a folder with `bag`, `truth.json` and `lidar_poses.tum`."""
    name = f"{rig}-{kind}-seed{seed}"
    options = ["--rig", rig, "--drive", kind, "--seed", str(seed)]
    if cartons is not None:
        name += f"-cartons{cartons}"
        options += ["--cartons", str(cartons)]
    own = partial(recordings.drive, rig=rig, seed=seed, kind=kind, cartons=cartons)
    return _simulated(name, own, "make_recording.py", options)


def field(robot: str = "vlp16", seed: int = 1, boxes: str = "tilted", kind: str = "full") -> Path:
    """A drive with the flaws of real sensors: a folder with `bag` and `truth.json`."""
    options = ["--robot", robot, "--seed", str(seed), "--boxes", boxes, "--drive", kind]
    own = partial(recordings.field, robot=robot, seed=seed, boxes=boxes, kind=kind)
    return _simulated(f"field-{robot}-{boxes}-{kind}-seed{seed}", own, "make_field.py", options)


def world(name: str, robot: str, seed: int, *options: str) -> Path:
    """A drive through a Gazebo world. Only the independent generators can draw one."""

    def write(folder: Path) -> None:
        words = [
            "--world",
            str(_generators_input(name)),
            "--robot",
            robot,
            "--seed",
            str(seed),
            *options,
        ]
        _run("make_world.py", *words, str(folder))

    return _cached("-".join([name, robot, f"seed{seed}", *(o.strip("-") for o in options)]), write)


def world_views(name: str, seeds: range) -> list[Path]:
    """For each seed, a dense cloud and a photograph of a Gazebo world, with `truth.json`."""

    def write(folder: Path) -> None:
        script = Path(__file__).parent / "simulated/world_views.py"
        words = [script, SHARED / "tools", _generators_input(name), folder, *seeds]
        subprocess.run([sys.executable, "-B", *map(str, words)], check=True)

    folder = _cached(f"{name}-views-{seeds[0]}-{seeds[-1]}", write)
    return [folder / str(seed) for seed in seeds]


def _generators_input(name: str) -> Path:
    download, path = (WORLDS | RGBD)[name]
    found = [DATA / each / path for each in download.folder_names if (DATA / each / path).exists()]
    if not found:
        also = f". It also {NO_GENERATORS}" * (not HAS_GENERATORS)
        raise MissingError(
            f"`{name}` is not under CALIB_DATA: there, run `{download.command}`{also}"
        )
    if not HAS_GENERATORS:
        raise MissingError(f"`{name}` {NO_GENERATORS}")
    return found[0]


def boards(target: str, lidar: str, seed: int) -> Path:
    """A printed target in several poses: `bag`, `target.yaml` and `truth.json`."""
    views = 20 if lidar == "scanner" else 3 if target == "holes" else 10

    def write(folder: Path) -> None:
        if not HAS_GENERATORS:
            raise MissingError(f"`{target}` {NO_GENERATORS}")
        options = ["--target", target, "--lidar", lidar, "--seed", str(seed)]
        _run("make_boards.py", str(folder), *options, "--views", str(views))

    return _cached(f"boards-{target}-{lidar}-seed{seed}", write)


def faulty(recording: Path, fault: str, at_s: float, size: float) -> Path:
    """A copy of a world's recording, with a fault from that moment on."""

    def write(folder: Path) -> None:
        options = ["--at", str(at_s), "--size", str(size)]
        _run("make_faulty.py", str(recording), str(folder), fault, *options)

    return _cached(f"{recording.name}-{fault}-{at_s}-{size}", write)


def rgbd(name: str) -> Path:
    """A real, hand-held RGB-D sequence as a bag, with its depth camera as the lidar."""
    return _cached(name, lambda out: _run("make_rgbd.py", str(_generators_input(name)), str(out)))


def other(kind: str, seed: int = 1) -> Path:
    """`kind` is checkerboard, dense, spin or boresight."""
    own = partial(recordings.other, kind=kind, seed=seed)
    return _simulated(f"{kind}-seed{seed}", own, "make_other.py", [kind, "--seed", str(seed)])


def kitti(without: str, name: str = "kitti_0005") -> Path:
    """The KITTI drive, less the calibration file that holds the answer being sought."""
    whole = kitti_with_answers(name)
    folder = CACHE / f"{name}-without-{Path(without).stem}"
    folder.mkdir(parents=True, exist_ok=True)
    for entry in whole.iterdir():
        if entry.name != without and not (folder / entry.name).is_symlink():
            (folder / entry.name).symlink_to(entry.resolve())
    return folder


def kitti_with_answers(name: str = "kitti_0005") -> Path:
    """In KITTI's own layout, with the day's calib_*.txt files in the drive's folder."""
    if (real(name) / "velodyne_points").is_dir():
        return real(name)
    if not (HAS_GENERATORS and (real(name) / "text.tar.xz").is_file()):
        raise MissingError(f"`{name}` has no velodyne_points folder: unpack the drive there")
    return _cached(name, lambda folder: _run("unpack_kitti.py", str(folder), name))


def _simulated(name: str, own: Callable[[Path], None], tool: str, options: list[str]) -> Path:
    if _independent.get():
        return _cached(name, lambda folder: _run(tool, *options, str(folder)))
    return _cached(f"own-{name}", own)


def _run(tool: str, *words: str) -> None:
    subprocess.run([sys.executable, "-B", str(SHARED / "tools" / tool), *words], check=True)


def _cached(name: str, write: Callable[[Path], None]) -> Path:
    """Written beside its final place and then renamed, so that the cache holds no half."""
    folder = CACHE / name
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        draft = Path(tempfile.mkdtemp(dir=CACHE))
        try:
            write(draft)
            if not folder.exists():
                draft.rename(folder)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
    return folder
