"""The views of a recording in which pairs can be picked."""

import hashlib
from dataclasses import dataclass
from itertools import islice

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.errors import InputError
from calib_nodes.features.stops import StopCollector, StopSettings
from calib_nodes.geometry.poses import R_OPTICAL_FORWARD, pose, rotation_matrix, unit
from calib_nodes.odometry.clocks import ClockWatch
from calib_nodes.recordings.ordering import still_views
from calib_nodes.recordings.recording import Recording
from calib_nodes.sensors.frames import Scan, View

MAX_VIEWS, MOVING_VIEWS = 24, 6
# A camera that looks along each of the lidar's axes.
ALONG_AXES = [
    *(pose(R_OPTICAL_FORWARD @ rotation_matrix([0, 0, k * np.pi / 2])) for k in range(4)),
    *(pose(np.diag([1.0, sign, sign])) for sign in (1, -1)),
]
IN_VIEW = np.cos(np.radians(30.0))
# A camera direction that sees under this fraction of the best direction's points misses the cloud.
NEARLY_EMPTY = 0.1


@dataclass(frozen=True, eq=False)
class PickView:
    view: View
    # The view's name in the clicks file: a file's stem, or a stamp in seconds.
    key: str | float
    still: bool = True

    @property
    def mark(self) -> str:
        """A hash that tells this recording from another whose views have the same names."""
        pixels, lidar = self.view.image.pixels.gray(), self.view.scan.frame
        return hashlib.sha256(pixels.tobytes() + lidar.encode()).hexdigest()[:16]


def facing_the_cloud(T_camera_lidar: Array, points: Array) -> Array:
    """`T_camera_lidar`, or if it sees almost no points, the axis-aligned pose that sees most."""
    rays, choices = unit(points), [T_camera_lidar, *ALONG_AXES]
    counts = [np.count_nonzero(rays @ T[2, :3] > IN_VIEW) for T in choices]
    return choices[0 if counts[0] >= NEARLY_EMPTY * max(counts) else int(np.argmax(counts))]


def pick_views(recording: Recording, settings: StopSettings) -> list[PickView]:
    """The first camera's views. A drive gives its stops, or if it has none, a few moving views."""
    if recording.is_drive:
        views = _from_drive(recording, settings)
    else:
        stride = -(-recording.frame_count // (2 * MAX_VIEWS))
        views = [PickView(v, v.name) for v in islice(still_views(recording), 0, None, stride)]
    if not views:
        raise InputError("the recording holds no image with a cloud: see `calib inspect`")
    return views


def _from_drive(recording: Recording, settings: StopSettings) -> list[PickView]:
    camera, lidar = recording.cameras[0], recording.lidars[0]
    collector, clocks = StopCollector(camera, settings), ClockWatch()
    stops: dict[str, PickView] = {}
    moments: list[PickView] = []

    def keep(stop: View | None) -> None:
        if stop is not None and stop.span_ns and (stop.name in stops or len(stops) < MAX_VIEWS):
            stops[stop.name] = PickView(stop, round(sum(stop.span_ns) / 2e9, 3))

    scan = None
    for number, frame in enumerate(recording.frames()):
        clocks.add(frame)
        collector.time_offset_s = clocks.offset_s(lidar, camera)
        keep(collector.add(frame))
        is_due = number * MOVING_VIEWS >= len(moments) * recording.frame_count
        if isinstance(frame, Scan):
            scan = frame
        elif scan is not None and frame.frame == camera and is_due:
            view = View(f"moment {len(moments) + 1}, on the move", scan, frame)
            moments.append(PickView(view, round(frame.stamp_ns / 1e9, 3), still=False))
    keep(collector.finish())
    return list(stops.values()) or moments
