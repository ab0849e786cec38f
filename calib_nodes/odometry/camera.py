"""Monocular odometry: adjust the last few steps together with the depths of the tracked corners."""

from collections import deque

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic
from calib_nodes.geometry.camera import FINE
from calib_nodes.geometry.poses import rotation_matrix, rotation_vector
from calib_nodes.odometry.bundle import Step, Window
from calib_nodes.odometry.corners import evenly
from calib_nodes.odometry.essential_check import better_motion
from calib_nodes.odometry.settings import OdometrySettings
from calib_nodes.odometry.tracker import REPLENISH_BELOW, STANDING_RAD_S, Tracked
from calib_nodes.odometry.tracks import TrackedPose

WINDOW_STEPS = 6
# The motion is checked against an essential matrix at each step while the window has fewer steps
# than this, and afterwards once per window.
YOUNG_STEPS = 4
MIN_FEATURES = 15
# Tracking is lost if the residuals' σ exceeds this. Failed optical flow scatters the corners over
# its search window, whatever their usual noise.
LOST_PX = 3.0
# With longer between images, a robot's turn moves the corners beyond optical flow's range.
SLOW_STEP_S = 0.35
FIRST_ITERATIONS, ITERATIONS = 15, 4


class CameraOdometry:
    def __init__(self, settings: OdometrySettings) -> None:
        self._settings = settings
        self._track, self._unchecked, self._next_number = -1, 0, 0
        self._window: Window | None = None
        # The corners in use: their ids in the tracker, and their ids in the window.
        self._ids = self._numbers = np.zeros(0, np.int64)
        self._rates, self._begun = np.zeros(6), False
        self._pose = TrackedPose(0, self._track, np.eye(4))
        self._stamps_ns: deque[int] = deque(maxlen=50)

    @property
    def advice(self) -> tuple[Diagnostic, ...]:
        step_s = np.median(np.diff(self._stamps_ns)) / 1e9 if len(self._stamps_ns) > 2 else 0.0
        slow = Diagnostic(
            "slow_camera",
            "The camera gives one image every {:.1f} s, which is too few to follow its "
            "motion: record it at 10 Hz or more.",
        )
        return (slow.filled(step_s),) * bool(step_s > SLOW_STEP_S)

    def add(self, seen: Tracked) -> list[TrackedPose]:
        """The poses that are now final, a few images late. Lost tracking starts a new track."""
        self._stamps_ns.append(stamp_ns := seen.image.stamp_ns)
        window, alive = self._window, np.isin(self._ids, seen.ids)
        if window is None or alive.sum() < MIN_FEATURES:
            return self._restart(seen)
        gap_s = (stamp_ns - self._stamps_ns[-2]) / 1e9
        step = Step(stamp_ns, rotation_matrix(self._rates[:3] * gap_s), self._rates[3:] * gap_s)
        ids, numbers = self._ids[alive], self._numbers[alive]
        iterations = ITERATIONS if len(window.steps) > 2 else FIRST_ITERATIONS
        fits = window.add_step(step, numbers, _rays(seen, ids), iterations)
        if fits.sum() < MIN_FEATURES or window.noise_px > LOST_PX:
            window.steps.pop()
            return self._restart(seen)
        self._ids, self._numbers = ids[fits], numbers[fits]
        self._rates = np.append(rotation_vector(step.R_after_before), step.travel) / gap_s
        self._unchecked += seen.flow_rad_s >= STANDING_RAD_S
        if self._unchecked >= WINDOW_STEPS or len(window.steps) < YOUNG_STEPS:
            self._unchecked = 0
            if (T := better_motion(*window.across(), seen.lens.focal_px)) is not None:
                rates = np.append(-rotation_vector(T[:3, :3]), T[:3, 3]) / (
                    len(window.steps) * gap_s
                )
                window.steps.clear()
                self._restart(seen)
                self._rates = rates
                return []
        poses = self._take(window.pop_oldest()) if len(window.steps) >= WINDOW_STEPS else []
        self._replenish(window, seen)
        return poses

    def finish(self) -> list[TrackedPose]:
        steps, self._window = self._window.steps if self._window else [], None
        return [pose for step in steps for pose in self._take(step)]

    def _restart(self, seen: Tracked) -> list[TrackedPose]:
        last = self.finish()
        self._ids = self._numbers = np.zeros(0, np.int64)
        self._window = Window(seen.lens.focal_px)
        self._replenish(self._window, seen)
        self._track, self._rates, self._begun = self._track + 1, np.zeros(6), False
        self._pose = TrackedPose(seen.image.stamp_ns, self._track, np.eye(4))
        return last

    def _replenish(self, window: Window, seen: Tracked) -> None:
        count, used = self._settings.features, np.isin(seen.ids, self._ids)
        if used.all() or len(self._ids) >= REPLENISH_BELOW * count:
            return
        order = evenly(seen.pixels[~used], seen.pixels[used], seen.gray.shape)
        ids = seen.ids[~used][order[: count - len(self._ids)]]
        numbers = self._next_number + np.arange(len(ids))
        window.add_landmarks(numbers, _rays(seen, ids))
        self._ids, self._numbers = np.append(self._ids, ids), np.append(self._numbers, numbers)
        self._next_number += len(ids)

    def _take(self, step: Step) -> list[TrackedPose]:
        first = [] if self._begun else [self._pose]
        T_world_camera = self._pose.T_world_sensor @ step.T_before_after
        self._pose, self._begun = TrackedPose(step.stamp_ns, self._track, T_world_camera), True
        return [*first, self._pose]


def _rays(seen: Tracked, ids: Array) -> Array:
    return seen.lens.unproject(seen.pixels[np.searchsorted(seen.ids, ids)], FINE)
