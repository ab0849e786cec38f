"""Monocular odometry: follow corners, and adjust the last few steps with their depths."""

from collections import deque
from collections.abc import Iterable

import numpy as np

from calib_nodes.diagnostic import Diagnostic
from calib_nodes.geometry.camera import FINE
from calib_nodes.geometry.poses import lengths, rotation_matrix, rotation_vector
from calib_nodes.odometry.bundle import Step, Window
from calib_nodes.odometry.essential_check import better_motion
from calib_nodes.odometry.features import WINDOW_PX, FeatureTracker
from calib_nodes.odometry.settings import OdometrySettings
from calib_nodes.odometry.tracks import TrackedPose
from calib_nodes.sensors.decoding import DecoderAhead
from calib_nodes.sensors.frames import Image, Scan, shrink_for

# A faster camera is followed at about 10 Hz: shorter steps add work, and little parallax.
MIN_STEP_S = 0.09
# While the picture stands, within this rate, fewer images are decoded and followed.
STANDING_RAD_S, STANDING_STEP_S = np.radians(0.3), 0.18
WINDOW_STEPS = 6
# Each step of a young track gets an essential-matrix check, and later each window one.
YOUNG_STEPS = 4
MIN_FEATURES = 20
# Flow that has lost its corners scatters them across its window, whatever their own noise.
LOST_PX = WINDOW_PX / 4
# With longer steps, a robot's turn takes the corners out of the flow's reach.
SLOW_STEP_S = 0.35
FIRST_ITERATIONS, ITERATIONS = 15, 4


class CameraOdometry:
    def __init__(self, settings: OdometrySettings) -> None:
        self._settings = settings
        self._tracker, self._decoder = FeatureTracker(), DecoderAhead()
        self._track, self._unchecked = -1, 0
        # The median speed of the picture, or NaN before a track's first step.
        self.flow_rad_s = np.nan
        self._window: Window | None = None
        self._stamp_ns, self._rates, self._begun = 0, np.zeros(6), False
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

    def add(self, image: Image, coming: Iterable[Scan | Image] = ()) -> list[TrackedPose]:
        """The poses that are final now, a few images behind. Lost tracking begins a new track.

        `coming` are the next frames, where they are known.
        """
        self._stamps_ns.append(image.stamp_ns)
        if self._window is None:
            return self._restart(image)
        gap_s = (image.stamp_ns - self._stamp_ns) / 1e9
        if not 0 <= gap_s <= self._settings.max_gap_s:
            return self._restart(image)
        stands = self.flow_rad_s < STANDING_RAD_S
        least_s = STANDING_STEP_S if stands else MIN_STEP_S
        if gap_s < least_s:
            return []
        window = self._window
        step = Step(
            image.stamp_ns, rotation_matrix(self._rates[:3] * gap_s), self._rates[3:] * gap_s
        )
        before = self._tracker.features
        guess_px = self._lens.project(window.predict(before.ids, step))
        gray = self._decoder.gray(image, self._shrink, coming, least_s)
        found = self._tracker.track(gray, guess_px)
        if len(found.ids) < MIN_FEATURES:
            return self._restart(image)
        flow_px = lengths(found.pixels - before.pixels[np.searchsorted(before.ids, found.ids)])
        self.flow_rad_s = float(np.median(flow_px)) / (gap_s * self._lens.focal_px)
        iterations = ITERATIONS if len(window.steps) > 2 else FIRST_ITERATIONS
        rays = self._lens.unproject(found.pixels, FINE)
        fits = window.add_step(step, found.ids, rays, iterations)
        if fits.sum() < MIN_FEATURES or window.noise_px > LOST_PX:
            window.steps.pop()
            return self._restart(image)
        self._tracker.keep(fits)
        self._stamp_ns = image.stamp_ns
        self._rates = np.append(rotation_vector(step.R_after_before), step.travel) / gap_s
        self._unchecked += not stands
        if self._unchecked >= WINDOW_STEPS or len(window.steps) < YOUNG_STEPS:
            self._unchecked = 0
            if (T := better_motion(*window.across(), self._lens.focal_px)) is not None:
                rates = np.append(-rotation_vector(T[:3, :3]), T[:3, 3]) / (
                    len(window.steps) * gap_s
                )
                window.steps.clear()
                self._restart(image)
                self._rates = rates
                return []
        poses = self._take(window.pop_oldest()) if len(window.steps) >= WINDOW_STEPS else []
        self._replenish(window)
        return poses

    def finish(self) -> list[TrackedPose]:
        steps, self._window = self._window.steps if self._window else [], None
        return [pose for step in steps for pose in self._take(step)]

    def _restart(self, image: Image) -> list[TrackedPose]:
        last = self.finish()
        self._shrink = shrink_for(image.intrinsics.width, self._settings.image_width_px)
        self._lens = image.intrinsics.shrunk(self._shrink)
        self._tracker = FeatureTracker()
        self._tracker.track(image.pixels.gray(self._shrink))
        self._window = Window(self._lens.focal_px)
        self._replenish(self._window)
        self._stamp_ns, self._rates = image.stamp_ns, np.zeros(6)
        self._track += 1
        self._pose = TrackedPose(image.stamp_ns, self._track, np.eye(4))
        self._begun, self.flow_rad_s = False, np.nan
        return last

    def _replenish(self, window: Window) -> None:
        known = len(self._tracker.features.ids)
        features = self._tracker.replenish(self._settings.features)
        if len(features.ids) > known:
            window.add_landmarks(
                features.ids[known:], self._lens.unproject(features.pixels[known:], FINE)
            )

    def _take(self, step: Step) -> list[TrackedPose]:
        first = [] if self._begun else [self._pose]
        T_world_camera = self._pose.T_world_sensor @ step.T_before_after
        self._pose, self._begun = TrackedPose(step.stamp_ns, self._track, T_world_camera), True
        return [*first, self._pose]
