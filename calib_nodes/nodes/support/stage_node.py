"""A node that starts from the first estimate, and hands its findings to the solver."""

from lidar_camera_calib import msg

from calib_nodes.methods.stage_result import StageResult
from calib_nodes.nodes.support.base import CalibNode, latched
from calib_nodes.nodes.support.findings import findings_from, findings_message, view_message
from calib_nodes.nodes.support.sensors import Images, Scans
from calib_nodes.pipeline.guess import first_guess
from calib_nodes.results.calibration_file import read_calibration
from calib_nodes.rig.estimate import Estimate
from calib_nodes.sensors.frames import Image, Scan, View

KEPT_VIEWS = 30


class StageNode(CalibNode):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        file = self.path("initial")
        self._initial = read_calibration(file).transforms[0] if file else None
        self._motions: dict[str, StageResult] = {}
        self.guess = first_guess([], self._initial)
        self._sent: dict[str, View] = {}
        self.scans, self.images = Scans(self, self.on_frame), Images(self, self.on_frame)
        self._observations = self.create_publisher(msg.Findings, "observations", latched())
        self._views = self.create_publisher(msg.View, "views", latched(KEPT_VIEWS))
        # The solver repeats the best one, which outlives a restart of the motion node.
        for topic in ("motion/estimate", "estimate"):
            self.listen(msg.Findings, topic, self._on_motion, latched())

    def on_frame(self, frame: Scan | Image) -> None:
        raise NotImplementedError

    def on_guess(self, guess: Estimate) -> None:
        """The first estimate has changed."""

    def reset(self) -> None:
        self._motions, self._sent, self.guess = {}, {}, first_guess([], self._initial)

    def report(self, findings: StageResult) -> None:
        for view in findings.evidence.views:
            sent = self._sent.get(view.name)
            if sent is None or sent.image is not view.image:
                self._sent[view.name] = view
                self._views.publish(view_message(view, self.run))
        self._sent = {view.name: view for view in findings.evidence.views}
        frames = {"camera_frame": self.images.input.frame, "lidar_frame": self.scans.input.frame}
        self._observations.publish(
            findings_message(findings, session=self.session, run=self.run, **frames)
        )

    def _on_motion(self, message: msg.Findings) -> None:
        if message.estimate and message.session >= self.session:
            self._motions[str(message.run)] = findings_from(message)
            self.guess = first_guess(list(self._motions.values()), self._initial)
            if self.guess is not None:
                self.on_guess(self.guess)
