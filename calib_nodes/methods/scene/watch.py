"""Keeps judging a calibration on the last seconds of driving, lightly enough to leave running."""

from collections import deque
from dataclasses import replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.methods.scene.clips import Clip, ClipCollector
from calib_nodes.methods.scene.depths import PlacedClip, place
from calib_nodes.methods.scene.drift import Judgement, judge_drift
from calib_nodes.methods.scene.drive import MAX_NOISE_PX
from calib_nodes.methods.scene.refinement import refine
from calib_nodes.methods.scene.settings import CheckSettings, NaturalSettings
from calib_nodes.methods.scene.track_factor import remeasured, with_tracks
from calib_nodes.odometry.lidar import LidarOdometry
from calib_nodes.odometry.settings import OdometrySettings
from calib_nodes.odometry.tracks import TrackLog
from calib_nodes.rig.belief import Belief
from calib_nodes.rig.estimate import Estimate
from calib_nodes.sensors.frames import Image, Scan

LIGHT_CLIPS = NaturalSettings(clip_s=0.5, pause_s=0.6, features=250, image_width_px=640)
LIGHT_ODOMETRY = OdometrySettings(scan_points=800)
PATH_LAG_NS, PATH_KEPT_NS = 400_000_000, 4_000_000_000
MIN_CLIPS, CLIPS_A_JUDGEMENT = 4, 2
# A knock turns a sensor far more than it shifts it, and a few clips show turns far better.
KNOCK_DEG, KNOCK_M = 3.0, 0.01
UNKNOWN_OFFSET_S, KNOWN_OFFSET_S = 0.05, 0.003
# Judged every few seconds for hours, a rare error is sure to come: it must be large, and repeat.
LEAST_TOLERANCE_DEG = 0.35
WAITING = Judgement("cannot tell", "Waiting for a few seconds of driving among textured things.")


class DriftWatch:
    def __init__(
        self, T_camera_lidar: Array, time_offset_s: float | None, settings: CheckSettings
    ) -> None:
        sigma_s = UNKNOWN_OFFSET_S if time_offset_s is None else KNOWN_OFFSET_S
        self._prior = Estimate.around(
            T_camera_lidar, KNOCK_DEG, KNOCK_M, time_offset_s or 0.0, sigma_s
        )
        self._belief = Belief(self._prior, lens_is_fixed=True)
        tolerance_deg = max(settings.tolerance_deg, LEAST_TOLERANCE_DEG)
        self._settings = replace(settings, tolerance_deg=tolerance_deg, tolerance_m=np.inf)
        self._odometry, self._log = LidarOdometry(LIGHT_ODOMETRY), TrackLog(PATH_KEPT_NS)
        self._collector: ClipCollector | None = None
        self._waiting: deque[Clip] = deque(maxlen=5)
        self._clips: deque[PlacedClip] = deque()
        self._fresh, self._suspect = 0, False
        self.judgement = WAITING

    def add(self, frame: Scan | Image) -> None:
        if isinstance(frame, Image) and self._collector is None:
            sure = Estimate.around(
                self._prior.T_target_source, 1.0, KNOCK_M, self._prior.time_offset_s
            )
            self._collector = ClipCollector(frame.frame, LIGHT_CLIPS, sure)
        for clip in self._collector.add(frame) if self._collector else ():
            self._waiting.append(replace(clip, image=None))
        if isinstance(frame, Scan):
            self._log.extend(self._odometry.add(frame))
            camera_ns = frame.stamp_ns - round(self._prior.time_offset_s * 1e9)
            if self._waiting and abs(camera_ns - self._waiting[0].stamps_ns[-1]) > PATH_LAG_NS:
                self._take(self._waiting.popleft())

    def _take(self, clip: Clip) -> None:
        placed = place(clip, self._log.tracks(), self._prior)
        if placed is None:
            return
        self._clips.append(with_tracks(placed, remeasured(placed, self._belief.values)))
        self._fresh += 1
        # Counted in driving, not in time: a robot that stands keeps its last answer.
        if len(self._clips) > max(
            MIN_CLIPS, self._settings.memory_s / (LIGHT_CLIPS.clip_s + LIGHT_CLIPS.pause_s)
        ):
            self._clips.popleft()
        if len(self._clips) >= MIN_CLIPS and (self._fresh >= CLIPS_A_JUDGEMENT or self._suspect):
            self._fresh = 0
            self._judge()

    def _judge(self) -> None:
        found = refine(list(self._clips), self._belief)
        if found is None or found.noise_px > MAX_NOISE_PX:
            self.judgement, self._suspect = WAITING, False
            return
        measured = replace(self._belief, factors=(found.factor,)).estimate
        judgement = judge_drift(self._prior.T_target_source, measured, self._settings)
        if judgement.answer == "holds":
            judgement = replace(judgement, sentence="The angles hold.")
        confirmed, self._suspect = self._suspect or self.judgement.answer == "off", False
        if judgement.answer == "off" and not confirmed:
            self._suspect = True
        else:
            self.judgement = judgement
