"""A short first pass over a drive, for the cameras whose lenses are unknown."""

from collections.abc import Mapping

from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.methods.lens.fit import LensFit
from calib_nodes.methods.lens.stretches import StretchTracker
from calib_nodes.methods.lens.tracks import fit_tracks
from calib_nodes.odometry.clocks import ClockWatch
from calib_nodes.odometry.lidar_process import LidarProcess
from calib_nodes.odometry.settings import OdometrySettings
from calib_nodes.recordings.recording import Recording
from calib_nodes.sensors.frames import Scan


def fit_on_drive(
    recording: Recording, guesses: Mapping[str, Intrinsics], settings: OdometrySettings
) -> dict[str, LensFit | None]:
    """Fit each lens, reading until each camera has turned enough and the lidar has caught up."""
    body, clocks = recording.lidars[0], ClockWatch()
    trackers = {camera: StretchTracker() for camera in guesses}
    first_ns: dict[str, int] = {}
    elapsed_ns = dict.fromkeys([body, *guesses], 0)
    with LidarProcess(settings) as lidar:
        for frame in (each for each in recording.frames() if each.frame in elapsed_ns):
            clocks.add(frame)
            if isinstance(frame, Scan):
                lidar.add(frame)
            elif trackers[frame.frame].has_enough:
                continue
            else:
                trackers[frame.frame].add(frame)
            since_ns = first_ns.setdefault(frame.frame, frame.stamp_ns)
            elapsed_ns[frame.frame] = frame.stamp_ns - since_ns
            has_lidar = elapsed_ns[body] == max(elapsed_ns.values())
            if has_lidar and all(tracker.has_enough for tracker in trackers.values()):
                break
        lidar.finish()
    tracks, fits = lidar.tracks(), dict[str, LensFit | None].fromkeys(guesses)
    for camera, tracker in trackers.items():
        if tracks and tracker.stretches:
            offset_s = tracker.time_offset_s(tracks, clocks.offset_s(body, camera) or 0.0)
            fits[camera] = fit_tracks(tracker.stretches, tracks, offset_s, guesses[camera])
    return fits
