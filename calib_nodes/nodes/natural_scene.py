"""Refines the first estimate on the natural scene, while the robot drives."""

from collections import deque

from calib_nodes.methods.boxes.stage import STAGE as BOXES
from calib_nodes.methods.motion.stage import STAGE as MOTION
from calib_nodes.methods.scene.clips import Clip, ClipCollector
from calib_nodes.methods.scene.drive import DriveStage
from calib_nodes.nodes.support.odometry import OdometryInput
from calib_nodes.nodes.support.stage_node import StageNode
from calib_nodes.rig.estimate import Estimate
from calib_nodes.sensors.frames import Image, Scan

PATH_KEPT_S = 6.0
# The odometry of a clip's last scans comes a little after them.
PATH_LAG_NS = 700_000_000
# A solve's cost grows with the clips, so each waits for this many more, and for half as many again.
CLIPS_A_SOLVE = 12
# It also solves once the robot has stood this long.
IDLE_NS = 2_500_000_000
# Clips are placed by the first estimate, so all of its angles but one must be roughly known.
ROUGHLY_RAD = 0.07


class NaturalSceneNode(StageNode):
    helped_by = (MOTION, BOXES)
    _collector: ClipCollector | None

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._path = OdometryInput(self, "lidar/odometry", PATH_KEPT_S)
        self._begin()

    def reset(self) -> None:
        super().reset()
        self._begin()

    def on_frame(self, frame: Scan | Image) -> None:
        guess = self.guess
        if guess is None or sorted(guess.sigmas[:3])[1] > ROUGHLY_RAD:
            return
        if self._collector is None and isinstance(frame, Image):
            self._collector = ClipCollector(frame.frame, self.settings.natural, guess)
        if self._collector is not None:
            self._collector.guess = guess
            self._waiting.extend(self._collector.add(frame))
        if isinstance(frame, Image):
            self._take_ready(frame.stamp_ns, guess)
        else:
            self._scans.append(frame)
            while abs(frame.stamp_ns - self._scans[0].stamp_ns) > PATH_LAG_NS:
                if self._stage.ranges.is_due(scan := self._scans.popleft()):
                    self._stage.ranges.add(scan, self._path.tracks())

    def _begin(self) -> None:
        self._stage = DriveStage(self.settings.natural)
        self._collector = None
        self._waiting: deque[Clip] = deque(maxlen=16)
        self._scans: deque[Scan] = deque()
        self._fresh = self._taken_ns = 0

    def _take_ready(self, now_ns: int, guess: Estimate) -> None:
        while self._waiting and abs(now_ns - self._waiting[0].stamps_ns[-1]) > PATH_LAG_NS:
            self._stage.add_clip(self._waiting.popleft(), self._path.tracks(), guess)
            self._fresh, self._taken_ns = self._fresh + 1, now_ns
        enough = self._fresh >= max(CLIPS_A_SOLVE, len(self._stage.clips) / 3)
        if self.belief and (enough or (self._fresh and abs(now_ns - self._taken_ns) > IDLE_NS)):
            self._fresh = 0
            self.report(self._stage.result(self.belief))
            self.status.progress = f"{len(self._stage.clips)} clips of the natural scene."


NODE = NaturalSceneNode
