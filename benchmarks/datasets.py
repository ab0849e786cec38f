"""Where each recording comes from: a simulator, or a public set that the user has downloaded."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from pathlib import Path

from benchmarks.simulated import recordings

SHARED = Path(os.environ.get("CALIB_SHARED", Path(__file__).resolve().parents[2] / "shared"))
DATA = Path(os.environ.get("CALIB_DATA", SHARED / "data"))
CACHE = Path(os.environ.get("CALIB_CACHE", Path.home() / ".cache/lidar_camera_calib"))
# By the start of a set's name.
SOURCES = {
    "board_vlp16": "github.com/HITSZ-NRSL/lidar_camera_calibrator",
    "box_hdl64": "github.com/TheSwinkx/LidarCamCalib",
    "box_vlp16": "github.com/kdh2769/LiDAR_Camera_Calibration_using_Ordinary_box",
    "checkerboard_garage": "github.com/qqq3964/lidar_cam_calibration",
    "checkerboard_stereo": "github.com/yulongshan/camera_lidar_calibration",
    "checkerboard_vlp16": "github.com/acfr/cam_lidar_calibration",
    "garage": "github.com/zxl19/Hand_Eye_Extrinsic_Calibration",
    "kitti360": "KITTI-360",
    "kitti_0005": "KITTI raw data, drive 2011_09_26_0005",
    "nuscenes": "github.com/open-mmlab/mmdetection3d",
    "room_vlp16": "github.com/Lsy-1997/Lidar2Cam",
    "street": "github.com/PJLab-ADG/SensorsCalibration",
    "three_lidars": "github.com/PJLab-ADG/SensorsCalibration",
    "trajectories/car": "github.com/zxl19/Hand_Eye_Extrinsic_Calibration",
    "trajectories/handheld": "github.com/ethz-asl/hand_eye_calibration",
    "trajectories/kitti_0027": "github.com/tau-alma/trajectory_calibration_experiments",
}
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
    if not (DATA / name).exists():
        source = next(
            (where for key, where in SOURCES.items() if name.startswith(key)), "its makers"
        )
        raise MissingError(f"`{name}` is not under CALIB_DATA: get it from {source}")
    return DATA / name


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
    if not HAS_GENERATORS:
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
        CACHE.mkdir(parents=True, exist_ok=True)
        draft = Path(tempfile.mkdtemp(dir=CACHE))
        try:
            write(draft)
            if not folder.exists():
                draft.rename(folder)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
    return folder
