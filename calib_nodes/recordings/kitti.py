"""A KITTI raw drive, synced and rectified. Of its calibration, only the intrinsics are read."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from calib_nodes.errors import InputError
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.recordings.recording import Selection
from calib_nodes.sensors.cloud_files import read_cloud
from calib_nodes.sensors.frames import Image, Scan
from calib_nodes.sensors.intrinsics_files import calibrations_for
from calib_nodes.sensors.pixels import IMAGE_SUFFIXES, read_pixels
from calib_nodes.sensors.stamps import FreshStamps, add_note
from calib_nodes.text.files import read_text

SCANS_FOLDER = "velodyne_points"
INTRINSICS_FILE = "calib_cam_to_cam.txt"
LIDAR_FRAME = "velodyne"
SWEEP_S = 0.1033


def is_kitti(path: Path) -> bool:
    return (path / SCANS_FOLDER / "data").is_dir()


class KittiDrive:
    is_drive = True
    lidars = (LIDAR_FRAME,)
    tf_tree = ()

    def __init__(self, path: Path, selection: Selection) -> None:
        self.notes: list[str] = []
        self._unit = selection.sensors.cloud_unit
        self.cameras = _camera_folders(path, selection) if selection.cameras else []
        self._files = {LIDAR_FRAME: stamped_files(path / SCANS_FOLDER, (".bin", ".txt"))}
        self._files |= {name: stamped_files(path / name, IMAGE_SUFFIXES) for name in self.cameras}
        self.frame_count = sum(map(len, self._files.values()))
        self._sweeps = (path / SCANS_FOLDER / "timestamps_start.txt").is_file()
        self._intrinsics: dict[str, Intrinsics] = {}
        if self.cameras:
            files = selection.intrinsics or [_intrinsics_file(path)]
            calibrations = calibrations_for(
                files, self.cameras, self.notes, selection.sensors.lens_model
            )
            for name, calibration in zip(self.cameras, calibrations, strict=True):
                size = read_pixels(self._files[name][0][1]).size
                calibration = calibration.unless_blank()
                self._intrinsics[name] = calibration.intrinsics(size, rectified=False)
                self.notes += calibration.notes(rectified=False)
        self.unknown_lenses = {n: v for n, v in self._intrinsics.items() if v.origin == "unknown"}

    def frames(self) -> Iterator[Scan | Image]:
        fresh = {name: FreshStamps(name, self.notes) for name in self._files}
        entries = [(ns, name, file) for name, files in self._files.items() for ns, file in files]
        for stamp_ns, name, file in sorted(entries):
            try:
                if fresh[name].accept(stamp_ns):
                    yield self._frame(stamp_ns, name, file)
            except InputError as error:
                add_note(self.notes, f"A frame was left out: {error}.")

    def _frame(self, stamp_ns: int, name: str, file: Path) -> Scan | Image:
        if name == LIDAR_FRAME:
            scan = read_cloud(file, stamp_ns, name, self._unit, self.notes)
            if not len(scan.points):
                raise InputError(f"{file} holds no points")
            return _with_point_times(scan) if self._sweeps else scan
        pixels, intrinsics = read_pixels(file), self._intrinsics[name]
        if pixels.size != (intrinsics.width, intrinsics.height):
            raise InputError(f"{file} is not the size of the other images")
        return Image(stamp_ns, name, intrinsics, pixels, name=file.stem)


def _with_point_times(scan: Scan) -> Scan:
    """Raw scans are not deskewed. The lidar turns clockwise, and is stamped as it faces ahead."""
    azimuth = np.arctan2(scan.points[:, 1], scan.points[:, 0])
    return replace(scan, time_s=azimuth * (-SWEEP_S / (2 * np.pi)))


def _camera_folders(path: Path, selection: Selection) -> list[str]:
    found = sorted(data.parent.name for data in path.glob("image_[0-9][0-9]/data"))
    asked = list(dict.fromkeys(Path(name).name for name in selection.images))
    if not found:
        raise InputError(f"{path} has no image_NN/data folder: unpack the drive's images too")
    for name in asked:
        if name not in found:
            raise InputError(f"{path} has no camera {name}: choose from {', '.join(found)}")
    return asked or found


def _intrinsics_file(path: Path) -> Path:
    for folder in (path, path.absolute().parent, path.resolve().parent):
        if (folder / INTRINSICS_FILE).is_file():
            return folder / INTRINSICS_FILE
    raise InputError(
        f"there is no {INTRINSICS_FILE} in {path} or above it: put the day's calibration there,"
        " or give it with --intrinsics"
    )


def stamped_files(folder: Path, suffixes: tuple[str, ...]) -> list[tuple[int, Path]]:
    """A file's number is its line in timestamps.txt, which is blank where a frame was lost."""
    listing = folder / "timestamps.txt"
    lines = [line.strip() for line in read_text(listing).splitlines()]
    stamped = []
    for file in sorted((folder / "data").glob("[0-9]*")):
        if file.suffix.lower() not in suffixes or not file.stem.isdecimal():
            continue
        number = int(file.stem)
        if number >= len(lines):
            raise InputError(f"{listing} has no line for {file.name}: unpack the drive again")
        if lines[number]:
            stamped.append((_stamp_ns(lines[number], f"{listing}, line {number + 1}"), file))
    if not stamped:
        raise InputError(f"{folder / 'data'} holds no frames: unpack the drive again")
    return stamped


def _stamp_ns(line: str, where: str) -> int:
    try:
        if line[4:5] == "-":
            return int(np.datetime64(line, "ns").astype(np.int64))
    except ValueError:
        pass
    raise InputError(f"{where}: {line!r:.60} is not a time like 2011-09-26 13:04:32.345808896")
