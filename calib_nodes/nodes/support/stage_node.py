"""The base of the nodes that refine the first estimate, and send their result to the solver."""

from dataclasses import replace

import numpy as np
from lidar_camera_calib import msg

from calib_nodes.diagnostic import from_texts
from calib_nodes.methods.motion.stage import STAGE as MOTION
from calib_nodes.methods.scene import STAGE as NATURAL
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.nodes.support.base import CalibNode, latched
from calib_nodes.nodes.support.findings import findings_message, result_from
from calib_nodes.nodes.support.frames import StaticFrames
from calib_nodes.nodes.support.sensors import Images, Scans
from calib_nodes.nodes.support.views import view_message
from calib_nodes.pipeline.guess import first_guess, tf_row, unless_refuted, with_tf_advice
from calib_nodes.results.guess_file import read_guess
from calib_nodes.rig.estimate import Estimate
from calib_nodes.sensors.frames import Image, Scan, View
from calib_nodes.solver.calibration import Transform

KEPT_VIEWS, KEPT_RESULTS = 30, 10


class StageNode(CalibNode):
    # The stages whose results it starts from.
    helped_by: tuple[str, ...] = (MOTION, NATURAL)
    # Whether the robot's TF narrows the search, and serves as the guess until the drive gives one.
    searches_near_tf = False

    def __init__(self, name: str) -> None:
        super().__init__(name)
        file = self.path("initial")
        self._initial = read_guess(file).transforms[0] if file else None
        self._others: dict[int, StageResult] = {}
        self._from_tf: Transform | None = None
        self._frames = ("", "")
        self._believe()
        # The latest scan, if the lidar is 2D. `_told` says whether the solver has been sent the
        # lens, and such a scan.
        self.planar_scan: Scan | None = None
        self._told: tuple[bool, bool] = (False, False)
        self._sent: dict[str, View] = {}
        self.scans, self.images = Scans(self, self._on_scan), Images(self, self._on_image)
        self.static = StaticFrames(self, self._read_tf)
        self._observations = self.create_publisher(msg.Findings, "observations", latched())
        self._views = self.create_publisher(msg.View, "views", latched(KEPT_VIEWS))
        # The solver republishes the best motion result on `estimate`, so it survives a restart of
        # the motion node.
        for topic in ("motion/estimate", "estimate"):
            self.listen(msg.Findings, topic, self._on_result, latched())
        self.listen(msg.Findings, "observations", self._on_result, latched(KEPT_RESULTS))

    def on_frame(self, frame: Scan | Image) -> None:
        raise NotImplementedError

    def on_guess(self, guess: Estimate) -> None:
        """Called when the first estimate changes."""

    def reset(self) -> None:
        self._others, self._sent, self._told = {}, {}, (False, False)
        self._believe()

    def report(self, result: StageResult) -> None:
        if self.searches_near_tf and self._from_tf and not self._initial:
            result = with_tf_advice(result, list(self._others.values()))
        notes = from_texts([*self.scans.notes, *self.images.notes])
        result = replace(result, warnings=(*result.warnings, *notes))
        for view in result.evidence.views:
            sent = self._sent.get(view.name)
            if sent is None or sent.image is not view.image:
                self._sent[view.name] = view
                self._views.publish(view_message(view, self.run))
        self._sent = {view.name: view for view in result.evidence.views}
        frames = {"camera_frame": self.images.input.frame, "lidar_frame": self.scans.input.frame}
        self._observations.publish(
            findings_message(result, session=self.session, run=self.run, **frames)
        )

    def _read_tf(self) -> None:
        self._from_tf = tf_row(self.static.robot, *self._frames)
        if self._from_tf is not None:
            self._update_guess()

    def _on_scan(self, scan: Scan) -> None:
        self.planar_scan = scan if scan.is_planar else None
        self.on_frame(scan)

    def _on_image(self, image: Image) -> None:
        if (frames := (image.frame, self.scans.input.frame)) != self._frames:
            self._frames = frames
            self.worker.submit("frames", self._read_tf)
        if self._told != (told := (True, self.planar_scan is not None)):
            # Before the first stop, the solver needs the lens, and whether the lidar is 2D.
            self._told, nothing = told, Scan(image.stamp_ns, "", np.zeros((0, 3)))
            scan = self.planar_scan or nothing
            self._views.publish(view_message(View("", scan, image), self.run))
        self.on_frame(image)

    def _on_result(self, message: msg.Findings) -> None:
        if message.estimate and message.stage in self.helped_by and message.session >= self.session:
            self._others[message.run] = result_from(message)
            self._update_guess()

    def _update_guess(self) -> None:
        self._believe()
        if self.guess is not None:
            self.on_guess(self.guess)

    def _believe(self) -> None:
        stages = sorted(self._others.values(), key=lambda result: result.stage != MOTION)
        start = self._initial or unless_refuted(self._from_tf, stages)
        self.belief = first_guess(stages, start, not (self._initial or self.searches_near_tf))
        self.guess = self.belief.estimate if self.belief else None
