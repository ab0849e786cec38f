"""Keeps checking a calibration on the last seconds of driving, cheaply enough to stay on."""

from collections import deque
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.geometry.poses import error_deg_m
from calib_nodes.geometry.trajectory import Trajectory, covering
from calib_nodes.methods.scene.drift import Judgement, judge_drift
from calib_nodes.methods.scene.drive import DriveStage
from calib_nodes.methods.scene.settings import CheckSettings, NaturalSettings
from calib_nodes.model.store import Span
from calib_nodes.odometry.lidar import LidarOdometry
from calib_nodes.odometry.settings import OdometrySettings
from calib_nodes.odometry.tracker import ImageTracker
from calib_nodes.odometry.tracks import TrackLog
from calib_nodes.rig.belief import Belief
from calib_nodes.rig.estimate import Estimate
from calib_nodes.sensors.frames import Image, Scan

LIGHT_SCENE = NaturalSettings(features=200, image_width_px=640, scan_returns=1000)
LIGHT_ODOMETRY = OdometrySettings(scan_points=800)
SEGMENT_S, PATH_LAG_NS, PATH_KEPT_NS = 2.0, 500_000_000, 5_000_000_000
# The prior σ of a knock. It mostly rotates a sensor, and a few seconds show a rotation best.
KNOCK_DEG, KNOCK_M = 3.0, 0.01
UNKNOWN_OFFSET_S, KNOWN_OFFSET_S = 0.05, 0.003
# A test that runs every few seconds for hours will meet rare errors. So an alarm needs an angle of
# at least this, in two segments in a row.
LEAST_TOLERANCE_DEG = 0.35
# The camera's angle about the turning axis shows only in the direction of travel. On a circle
# tighter than this, a segment can estimate it degrees off, with a small σ.
LEAST_RADIUS_M = 0.2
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
        self._tracker = ImageTracker(
            LIGHT_SCENE.features, LIGHT_SCENE.image_width_px, LIGHT_ODOMETRY.max_gap_s
        )
        self._stage = DriveStage(LIGHT_SCENE, SEGMENT_S, is_check=True)
        # The memory counts driving time only, so a robot that stands still keeps its last answer.
        self._factors: deque[LinearFactor] = deque(
            maxlen=max(round(settings.memory_s / SEGMENT_S), 1)
        )
        self._camera, self._judged_ns, self._suspect = "", 0, False
        self.judgement = WAITING

    def add(self, frame: Scan | Image) -> None:
        if isinstance(frame, Image):
            self._camera = frame.frame
            if seen := self._tracker.add(frame):
                self._stage.add(seen)
            return
        self._stage.add(frame)
        self._log.extend(self._odometry.add(frame))
        # Segments lie on a fixed grid of stamps. Each is judged once the odometry has passed it.
        step_ns = round(SEGMENT_S * 1e9)
        end_ns = (frame.stamp_ns - PATH_LAG_NS) // step_ns * step_ns
        if end_ns != self._judged_ns:
            self._judged_ns = end_ns
            self._measure(frame.frame, end_ns - step_ns, end_ns)
            self._stage.store.keep(
                [Span(end_ns, 2**63, 0.0)], {self._camera: self._prior.time_offset_s}
            )

    def _measure(self, lidar: str, start_ns: int, end_ns: int) -> None:
        track = covering(self._log.tracks(), np.array([start_ns, end_ns]))
        if (
            track is None
            or not (span := Span.of(track, start_ns, end_ns)).moves
            or not self._camera
            or _turns_on_the_spot(track, span)
        ):
            return
        adjusted = self._stage.adjust(
            lidar, [track], {self._camera: self._prior}, [span], afresh=True
        )
        factors = self._stage.result(self._camera, adjusted).factors
        if not factors:
            self.judgement, self._suspect = WAITING, False
            return
        # Judge the new segment alone first, as the older ones would hide a knock.
        alone = self._judged(factors)
        # The first segment that is off stays out of the memory, or it would confirm its own alarm.
        if alone.answer != "off" or self._suspect or self.judgement.answer == "off":
            self._factors.extend(factors)
        self._take(alone if alone.answer == "off" else self._judged(self._factors))

    def _judged(self, factors: Iterable[LinearFactor]) -> Judgement:
        measured = replace(self._belief, factors=tuple(factors)).estimate
        return judge_drift(self._prior.T_target_source, measured, self._settings)

    def _take(self, judgement: Judgement) -> None:
        if judgement.answer == "holds":
            judgement = replace(judgement, sentence="The angles hold.")
        confirmed, self._suspect = self._suspect or self.judgement.answer == "off", False
        if judgement.answer == "off" and not confirmed:
            self._suspect = True
        else:
            self.judgement = judgement


def _turns_on_the_spot(track: Trajectory, span: Span) -> bool:
    degrees, metres = error_deg_m(*track.at(np.array([span.start_ns, span.end_ns])))
    return bool(metres < LEAST_RADIUS_M * np.radians(degrees))
