"""Cuts a drive's images into short stretches of tracked corners, before the lens is known."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.camera import ROUGH
from calib_nodes.geometry.poses import kabsch, lengths, pose, rotation_matrix, rotation_vector
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.methods.motion.time_offset import find_time_offset
from calib_nodes.odometry.corners import evenly
from calib_nodes.odometry.tracker import ImageTracker, Tracked
from calib_nodes.sensors.frames import Image

TRACKED_CORNERS, TRACKED_WIDTH_PX, MAX_GAP_S = 200, 640, 1.0
# A step ends when the corners have moved by STEP_SHARE of the image's width. A stretch ends after
# STEPS steps, or when too few corners are left. KEYFRAMES of the steps' ends are kept.
STEPS, STEP_SHARE, KEYFRAMES = 6, 0.03, 4
MIN_CORNERS, MAX_CORNERS = 20, 70
# A stretch counts as turning above this rotation, and so many of those are enough. Under the
# guessed lens, a pure rotation gives about 20° in one stretch.
TURNING_RAD, ENOUGH_TURNING = np.radians(10.0), 16
# The ratios of guessed to true focal length to try when matching angular rates with the lidar's.
GAINS = (1.0, 0.75, 1.33, 0.56, 1.78, 0.42, 2.4, 0.32, 0.24)


@dataclass(frozen=True, eq=False)
class Stretch:
    stamps_ns: Array
    # (keyframe, corner, 2), in the full image's pixels.
    tracks: Array
    # The rotation vector of the last keyframe in the first, as the guessed lens shows it.
    turn: Array


class StretchTracker:
    def __init__(self) -> None:
        self.stretches: list[Stretch] = []
        self._tracker = ImageTracker(TRACKED_CORNERS, TRACKED_WIDTH_PX, MAX_GAP_S)
        self._keyframes: list[Tracked] = []
        self._last: Tracked | None = None
        # By stamp, the camera's rotation vector since the previous image.
        self._turns: dict[int, Array] = {}

    @property
    def has_enough(self) -> bool:
        return sum(lengths(each.turn) > TURNING_RAD for each in self.stretches) >= ENOUGH_TURNING

    def add(self, image: Image) -> None:
        if (seen := self._tracker.add(image)) is None:
            return
        self._turns[image.stamp_ns] = _turn(_tracks([self._last or seen, seen]), seen)
        self._last, tracks = seen, _tracks([*self._keyframes, seen])
        if not self._keyframes or tracks.shape[1] < MIN_CORNERS:
            self._begin_anew(seen)
        elif np.median(lengths(tracks[-1] - tracks[-2])) > STEP_SHARE * seen.lens.width:
            self._keyframes.append(seen)
            if len(self._keyframes) > STEPS:
                self._begin_anew(seen)

    def _begin_anew(self, seen: Tracked) -> None:
        frames, self._keyframes = self._keyframes, [seen]
        if len(frames) < KEYFRAMES:
            return
        frames = [frames[round(k)] for k in np.linspace(0, len(frames) - 1, KEYFRAMES)]
        tracks, shrink = _tracks(frames), seen.image.intrinsics.K[0, 0] / seen.lens.K[0, 0]
        kept = evenly(tracks[0], tracks[0, :0], seen.gray.shape)[:MAX_CORNERS]
        stamps_ns = np.array([frame.image.stamp_ns for frame in frames])
        in_full = (tracks[:, kept] + 0.5) * shrink - 0.5
        self.stretches.append(Stretch(stamps_ns, in_full, _turn(tracks, seen)))

    def time_offset_s(self, lidar: Sequence[Trajectory], hint_s: float) -> float:
        """`t_lidar - t_camera`, or `hint_s` if the angular rates match at no offset."""
        stamps_ns = np.array(sorted(self._turns))
        for gain in GAINS:
            R = [np.eye(3)]
            for step in rotation_matrix([gain * self._turns[stamp] for stamp in stamps_ns[1:]]):
                R.append(R[-1] @ step)
            found = find_time_offset(lidar, [Trajectory(stamps_ns, pose(R))], hint_s)
            if found is not None:
                return found
        return hint_s


def _tracks(frames: Sequence[Tracked]) -> Array:
    ids = frames[0].ids
    for frame in frames[1:]:
        ids = np.intersect1d(ids, frame.ids)
    return np.array([frame.pixels[np.searchsorted(frame.ids, ids)] for frame in frames], float)


def _turn(tracks: Array, seen: Tracked) -> Array:
    if tracks.shape[1] < 3:
        return np.zeros(3)
    return rotation_vector(kabsch(*seen.lens.unproject(tracks[[0, -1]], ROUGH)))
