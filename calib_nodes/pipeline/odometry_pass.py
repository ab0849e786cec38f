"""Runs every sensor's odometry through a drive, and keeps a sample frame of each."""

from collections.abc import Collection, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np

from calib_nodes.diagnostic import Diagnostic, without
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.odometry.advice import CAMERA_GUESSES, LIDAR_GUESSES
from calib_nodes.odometry.camera import CameraOdometry
from calib_nodes.odometry.clocks import ClockWatch
from calib_nodes.odometry.deskew import deskew
from calib_nodes.odometry.lidar_process import LidarProcess
from calib_nodes.odometry.tracker import ImageTracker, Tracked
from calib_nodes.odometry.tracks import TrackLog
from calib_nodes.pipeline.settings import Settings
from calib_nodes.sensors.frames import Image, Scan, View


@dataclass(frozen=True)
class SensorPath:
    tracks: list[Trajectory]
    advice: tuple[Diagnostic, ...] = ()
    # One frame from during the drive.
    sample: Scan | Image | None = None

    @property
    def seconds(self) -> float:
        return sum(float(np.ptp(track.stamps_ns)) for track in self.tracks) / 1e9


class Odometries(ExitStack):
    """A context manager, which ends the lidars' odometry processes on exit."""

    def __init__(
        self,
        lidars: Sequence[str],
        cameras: Sequence[str],
        settings: Settings,
        has_imu: bool = False,
    ) -> None:
        super().__init__()
        own, natural = settings.odometry, settings.natural
        self.clocks = ClockWatch()
        # The cameras whose own paths are no longer needed. Their corners are still tracked.
        self.settled: Collection[str] = ()
        self._lidars = {name: self.enter_context(LidarProcess(own, has_imu)) for name in lidars}
        self._cameras = {name: (CameraOdometry(own), TrackLog()) for name in cameras}
        self._trackers = {
            name: ImageTracker(natural.features, natural.image_width_px, own.max_gap_s)
            for name in cameras
        }
        self._samples: dict[str, Scan | Image] = {}
        self._scan_count = 0

    def add_scan(self, scan: Scan) -> None:
        self._scan_count += 1
        self._note(scan)
        self._lidars[scan.frame].add(scan)

    def add_image(self, image: Image, coming: Iterable[Scan | Image] = ()) -> Tracked | None:
        """Returns the image's tracked corners, or None if the tracker skipped it."""
        self._note(image)
        seen = self._trackers[image.frame].add(image, coming)
        if seen is not None and image.frame not in self.settled:
            odometry, log = self._cameras[image.frame]
            log.extend(odometry.add(seen))
        return seen

    def _note(self, frame: Scan | Image) -> None:
        self.clocks.add(frame)
        # Sample whenever the scan count is a power of two. The last such count lies in the second
        # half of any drive.
        if self._scan_count.bit_count() < 2 or frame.frame not in self._samples:
            self._samples[frame.frame] = frame

    def flow_rad_s(self, camera: str) -> float:
        return self._trackers[camera].flow_rad_s

    def finish(self) -> None:
        for lidar in self._lidars.values():
            lidar.finish()
        for odometry, log in self._cameras.values():
            log.extend(odometry.finish())

    def path(self, sensor: str) -> SensorPath:
        """The sensor's path so far."""
        if (lidar := self._lidars.get(sensor)) is not None:
            tracks, advice = lidar.tracks(), lidar.advice
        else:
            odometry, log = self._cameras[sensor]
            tracks, advice = log.tracks(), odometry.advice
        advice = tuple(each.about(sensor) for each in advice)
        return SensorPath(tracks, advice, self._samples.get(sensor))


def explained(motion: StageResult, camera: SensorPath, lidar: SensorPath) -> StageResult:
    """Add the odometries' advice, which replaces the stage's guesses at why a path is missing."""
    guesses = CAMERA_GUESSES * bool(camera.advice) + LIDAR_GUESSES * bool(lidar.advice)
    kept = without(motion.advice, *guesses)
    return replace(motion, advice=(*kept, *camera.advice, *lidar.advice))


def sample_views(camera: SensorPath, lidar: SensorPath, time_offset_s: float) -> tuple[View, ...]:
    """A view of the two samples, deskewed to the image's time. Empty if no track covers that."""
    image, scan = camera.sample, lidar.sample
    if not isinstance(image, Image) or not isinstance(scan, Scan):
        return ()
    at_ns = image.stamp_ns + round(time_offset_s * 1e9)
    return tuple(
        View("drive", replace(scan, points=deskew(scan, track, at_ns)), image)
        for track in lidar.tracks
        if abs(at_ns - scan.stamp_ns) < 1e9 and track.covers(np.array(at_ns))
    )
