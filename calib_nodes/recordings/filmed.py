"""A bag of the lidar, with the camera's images in video files."""

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from calib_nodes.errors import InputError
from calib_nodes.recordings.bag import Bag
from calib_nodes.recordings.bag_recording import BagRecording
from calib_nodes.recordings.pairs import intrinsics_file
from calib_nodes.recordings.recording import Selection
from calib_nodes.sensors.camera_calibration import UNCALIBRATED, is_rectified
from calib_nodes.sensors.frames import Image, Scan
from calib_nodes.sensors.intrinsics_files import calibrations_for
from calib_nodes.sensors.video import VideoFile


class FilmedRecording(BagRecording):
    """A video has no stamps. It is taken to begin with the first scan, at first."""

    def __init__(self, bag: Bag, files: Sequence[Path], selection: Selection) -> None:
        super().__init__(bag, replace(selection, cameras=False))
        self.cameras = [file.stem for file in files] if len(files) > 1 else ["camera"]
        if len({*self.cameras, *self.lidars}) < len(files) + len(self.lidars):
            raise InputError(
                "a video's file name is used as its camera's frame, and two sensors would share "
                "one: give the videos names of their own"
            )
        self._videos = [VideoFile(file) for file in files]
        self.frame_count += sum(video.count for video in self._videos)
        given = selection.intrinsics or [intrinsics_file(files[0].parent, files[0].parent)]
        names, self._lenses = [file.stem for file in files], []
        calibrations = [UNCALIBRATED] * len(files)
        if paths := list(filter(None, given)):
            calibrations = calibrations_for(paths, names, self._notes, selection.sensors.lens_model)
        for video, calibration in zip(self._videos, calibrations, strict=True):
            rectified = is_rectified(video.path.stem)
            calibration = calibration.unless_blank()
            self._lenses.append(calibration.intrinsics(video.size, rectified))
            self._notes += calibration.notes(rectified)
            self._notes.append(
                f"{video.path.name} has no stamps, so its first image was given the first scan's "
                "stamp. time_offset_s holds for this recording alone."
            )
        lenses = zip(self.cameras, self._lenses, strict=True)
        self.unknown_lenses = {name: lens for name, lens in lenses if lens.origin == "unknown"}

    def frames(self) -> Iterator[Scan | Image]:
        streams: list[Iterator[Scan | Image]] = [self.scans(), *map(self.images, self.cameras)]
        return iter(heapq.merge(*streams, key=lambda frame: frame.arrival_ns or 0))

    def images(self, camera: str) -> Iterator[Image]:
        number, first = self.cameras.index(camera), next(self.scans(), None)
        video, lens = self._videos[number], self._lenses[number]
        stamp_ns, arrival_ns = (first.stamp_ns, first.arrival_ns or 0) if first else (0, 0)
        for time_ns, pixels in video.pictures():
            if pixels.size != video.size:
                raise InputError(f"{video.path} changes its resolution: cut it before the change")
            yield Image(stamp_ns + time_ns, camera, lens, pixels, arrival_ns + time_ns)
