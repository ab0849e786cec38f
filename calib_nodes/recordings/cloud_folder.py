"""A folder of clouds alone: one still view, with each file's stem as its lidar's frame."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from calib_nodes.errors import InputError
from calib_nodes.recordings.recording import Selection
from calib_nodes.sensors.cloud_files import read_cloud
from calib_nodes.sensors.cloud_units import check_metres
from calib_nodes.sensors.frames import Image, Scan
from calib_nodes.sensors.settings import AUTO

MAX_LIDARS = 16


class CloudFolder:
    is_drive = False
    cameras = tf_tree = ()

    def __init__(self, path: Path, files: Sequence[Path], selection: Selection) -> None:
        self.lidars, self.frame_count = [file.stem for file in files], len(files)
        folders = dict.fromkeys(str(file.parent) for file in files)
        if len(set(self.lidars)) < len(files):
            raise InputError(f"{path} holds several scenes: give one of {', '.join(folders)}")
        if not 2 <= len(files) <= MAX_LIDARS:
            raise InputError(
                f"{path} holds {len(files)} cloud(s) and no image: give one cloud from each of 2 "
                f"to {MAX_LIDARS} lidars"
            )
        unit, self.notes = selection.sensors.cloud_unit, list[str]()
        self._scans = [read_cloud(file, 0, file.stem, unit, self.notes) for file in files]
        for file, scan in zip(files, self._scans, strict=True):
            if unit == AUTO and len(scan.points):
                check_metres(scan, file)

    def frames(self) -> Iterator[Scan | Image]:
        return (replace(scan, time_s=None) for scan in self._scans if len(scan.points))
