"""Adjusts the drive on the natural scene, a segment at a time, while the robot drives."""

import sys
import time
from dataclasses import replace

from calib_nodes.methods.boxes.stage import STAGE as BOXES
from calib_nodes.methods.motion.stage import STAGE as MOTION
from calib_nodes.methods.scene.drive import SEGMENT_S, DriveStage
from calib_nodes.model.paging import Pages
from calib_nodes.model.store import Span
from calib_nodes.nodes.support.base import ENDED_BEATS
from calib_nodes.nodes.support.odometry import OdometryInput
from calib_nodes.nodes.support.stage_node import StageNode
from calib_nodes.nodes.support.worker import SWITCH_S, Worker
from calib_nodes.odometry.tracker import ImageTracker
from calib_nodes.sensors.frames import Image, Scan, View

LOOK_PERIOD_S = 0.5
# The unfinished segment is adjusted too once the robot has stood this long. A stop at the boxes is
# shorter, and its segment would only be adjusted again when it is finished.
STANDING_S = 4.0
# The adjustment searches over only one angle, so the guess's σ on the other two must be below this.
ROUGHLY_RAD = 0.07
# Until the adjustment has settled, each solve restarts with all segments. To bound that cost, it
# waits until the number of segments has grown by this factor.
GROWTH = 1.5


class NaturalSceneNode(StageNode):
    helped_by = (MOTION, BOXES)

    def __init__(self, name: str) -> None:
        super().__init__(name)
        sys.setswitchinterval(SWITCH_S)
        self.intake = Worker()
        self._path = OdometryInput(self, "lidar/odometry", self.settings.live.motion_memory_s)
        self._begin()
        self.every(LOOK_PERIOD_S, lambda: self.worker.submit("adjust", self._adjust_if_due))

    def reset(self) -> None:
        super().reset()
        self._path.reset()
        self._begin()

    def pending(self) -> str:
        return (
            "Adjusting the drive." if self._is_due or self.worker.is_solving else super().pending()
        )

    def on_frame(self, frame: Scan | Image) -> None:
        stage, before_ns = self._stage, self._stage.last_keyframe_ns
        if isinstance(frame, Scan):
            stage.add(frame)
            if stage.is_due_a_trim(frame.stamp_ns):
                lag_s = self.guess.time_offset_s if self.guess else 0.0
                stage.trim(self._path.tracks(), {self.images.input.frame: lag_s})
        elif seen := self._tracker.add(frame):
            stage.add(seen)
        if stage.last_keyframe_ns != before_ns:
            self._moved_at = time.monotonic()

    def _begin(self) -> None:
        natural = self.settings.natural
        self._stage, self._pages = DriveStage(natural, SEGMENT_S), Pages()
        self._stage.store.stored = self._pages.paged
        self._tracker = ImageTracker(
            natural.features, natural.image_width_px, self.settings.odometry.max_gap_s
        )
        self._moved_at, self._adjusted_at = 0.0, 0.0
        self._adjusted: list[Span] = []
        self._shown: tuple[View, ...] = ()

    @property
    def _is_due(self) -> bool:
        """Whether there are new keyframes, and a guess that is good enough to adjust them."""
        guess = self.guess
        is_guessed = guess is not None and sorted(guess.sigmas[:3])[1] <= ROUGHLY_RAD
        return is_guessed and self._moved_at > self._adjusted_at

    def _adjust_if_due(self) -> None:
        guess, stage = self.guess, self._stage
        if guess is None or not self._is_due:
            return
        camera, lidar = self.images.input.frame, self.scans.input.frame
        tracks, now = self._path.tracks(lidar, self.static.tree), time.monotonic()
        has_ended = self.silent_beats >= ENDED_BEATS and not self.has_backlog
        spans, is_idle = stage.spans(tracks), has_ended or now - self._moved_at > STANDING_S
        if not is_idle:
            spans = [span for span in spans if span.end_ns < tracks[-1].stamps_ns[-1]]
            fresh = len(set(spans) - set(self._adjusted))
            if fresh < (1 if stage.is_settled else max(2, (GROWTH - 1) * len(self._adjusted))):
                return
        self._adjusted, self._adjusted_at = spans, now if is_idle else self._adjusted_at
        adjusted = stage.adjust(lidar, tracks, {camera: guess}, spans)
        result = stage.result(camera, adjusted)
        # The views only illustrate the result, and each new one costs half a megabyte in every
        # node that takes it. So they are kept while the robot drives, unless a fault was found.
        if is_idle or result.warnings or not self._shown or not result.evidence.views:
            self._shown = result.evidence.views
        self.report(replace(result, evidence=replace(result.evidence, views=self._shown)))
        self._pages.release()
        seconds = sum(span.end_ns - span.start_ns for span in spans) / 1e9
        self.status.progress = f"{seconds:.0f} s of the drive adjusted."


NODE = NaturalSceneNode
