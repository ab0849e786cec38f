"""The real recordings and independent generators, which live outside the project."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

SHARED = Path(os.environ.get("CALIB_SHARED", Path(__file__).resolve().parents[2] / "shared"))
CACHE = Path(os.environ.get("CALIB_CACHE", Path.home() / ".cache/lidar_camera_calib"))


def real(name: str) -> Path:
    return SHARED / "data" / name


def drive(
    rig: str = "vlp16", seed: int = 1, kind: str = "full", cartons: int | None = None
) -> Path:
    """A folder with `bag`, `truth.json` and `lidar_poses.tum`."""
    name = f"{rig}-{kind}-seed{seed}"
    options = ["--rig", rig, "--drive", kind, "--seed", str(seed)]
    if cartons is not None:
        name += f"-cartons{cartons}"
        options += ["--cartons", str(cartons)]
    return _generated(name, "make_recording.py", options)


def field(robot: str = "vlp16", seed: int = 1, boxes: str = "tilted", kind: str = "full") -> Path:
    """A drive with all the flaws of real sensors: a folder with `bag` and `truth.json`."""
    options = ["--robot", robot, "--seed", str(seed), "--boxes", boxes, "--drive", kind]
    return _generated(f"field-{robot}-{boxes}-{kind}-seed{seed}", "make_field.py", options)


def other(kind: str, seed: int = 1) -> Path:
    """`kind` is checkerboard, dense, spin or boresight."""
    return _generated(f"{kind}-seed{seed}", "make_other.py", [kind, "--seed", str(seed)])


def kitti(without: str, name: str = "kitti_0005") -> Path:
    """The KITTI drive, less the calibration file that holds the answer being sought."""
    whole = kitti_with_answers(name)
    folder = CACHE / f"{name}-without-{Path(without).stem}"
    folder.mkdir(exist_ok=True)
    for entry in whole.iterdir():
        if entry.name != without and not (folder / entry.name).exists():
            (folder / entry.name).symlink_to(entry)
    return folder


def kitti_with_answers(name: str = "kitti_0005") -> Path:
    return _generated(name, "unpack_kitti.py", [], name)


def _generated(name: str, tool: str, options: list[str], *last: str) -> Path:
    """Written beside its final place and then renamed, so that the cache holds no half."""
    folder = CACHE / name
    if not folder.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        draft = Path(tempfile.mkdtemp(dir=CACHE))
        try:
            command = [
                sys.executable,
                "-B",
                str(SHARED / "tools" / tool),
                *options,
                str(draft),
                *last,
            ]
            subprocess.run(command, check=True)
            if not folder.exists():
                draft.rename(folder)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
    return folder
