"""One pass over a drive: both sensors' paths, the stops, and a picture from the way."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.methods.motion.diagnostics import CAMERA_GUESSES, LIDAR_GUESSES
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.odometry.camera import CameraOdometry
from calib_nodes.odometry.clocks import ClockWatch
from calib_nodes.odometry.deskew import deskew
from calib_nodes.odometry.lidar_process import LidarProcess
from calib_nodes.odometry.settings import OdometrySettings
from calib_nodes.odometry.tracks import TrackLog
from calib_nodes.recordings.recording import Recording
from calib_nodes.sensors.frames import Image, Scan, View


@dataclass(frozen=True)
class CameraPath:
    tracks: list[Trajectory]
    # `t_lidar - t_camera` as the arrival times show it.
    offset_hint_s: float
    # An image from halfway, with the scan that came before it.
    sample: View | None
    advice: tuple[str, ...] = ()


@dataclass(frozen=True)
class Paths:
    lidar_tracks: list[Trajectory]
    lidar_advice: tuple[str, ...]
    cameras: dict[str, CameraPath]

    def explained(self, camera: str, motion: StageResult) -> StageResult:
        """With the odometries' advice. Where they know why a path is lacking, guesses go."""
        of_camera, of_lidar = self.cameras[camera].advice, self.lidar_advice
        guesses = CAMERA_GUESSES * bool(of_camera) + LIDAR_GUESSES * bool(of_lidar)
        kept = [sentence for sentence in motion.advice if sentence not in guesses]
        return replace(motion, advice=(*kept, *of_camera, *of_lidar))

    def sample_views(self, camera: str, time_offset_s: float) -> tuple[View, ...]:
        """The sample with its cloud moved to the image's instant, where the path allows."""
        view = self.cameras[camera].sample
        if view is None:
            return ()
        at_ns = view.image.stamp_ns + round(time_offset_s * 1e9)
        return tuple(
            replace(view, scan=replace(view.scan, points=deskew(view.scan, track, at_ns)))
            for track in self.lidar_tracks
            if abs(at_ns - view.scan.stamp_ns) < 1e9 and track.covers(np.array(at_ns))
        )


def follow_sensors(
    recording: Recording,
    settings: OdometrySettings,
    on_frame: Callable[[Scan | Image, ClockWatch], None] | None = None,
) -> Paths:
    """`on_frame` lets other stages share the pass."""
    odometries = {camera: CameraOdometry(settings) for camera in recording.cameras}
    logs = {camera: TrackLog() for camera in recording.cameras}
    samples: dict[str, View] = {}
    clocks, last_scan = ClockWatch(), None
    with LidarProcess(settings) as lidar:
        for number, frame in enumerate(recording.frames()):
            clocks.add(frame)
            if isinstance(frame, Scan):
                lidar.add(last_scan := frame)
            else:
                logs[frame.frame].extend(odometries[frame.frame].add(frame))
                if last_scan is not None and 2 * number < recording.frame_count:
                    samples[frame.frame] = View("drive", last_scan, frame)
            if on_frame is not None:
                on_frame(frame, clocks)
        lidar_tracks, advice = lidar.finish()
    cameras = {}
    for camera, log in logs.items():
        log.extend(odometries[camera].finish())
        hint_s = clocks.offset_s(recording.lidars[0], camera)
        cameras[camera] = CameraPath(
            log.tracks(), hint_s, samples.get(camera), odometries[camera].advice
        )
    return Paths(lidar_tracks, advice, cameras)
