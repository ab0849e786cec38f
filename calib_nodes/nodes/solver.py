"""Solves all the nodes' factors, publishes the transform, saves it, and guides the driver."""

import time
from dataclasses import asdict, replace
from pathlib import Path

from lidar_camera_calib import msg
from rclpy.qos import QoSProfile
from std_msgs.msg import Int64, String
from std_srvs.srv import Trigger

from calib_nodes.methods.motion.stage import STAGE as MOTION
from calib_nodes.methods.scene.drive import STAGE as NATURAL
from calib_nodes.nodes.support.base import CalibNode, latched
from calib_nodes.nodes.support.findings import result_from, view_from
from calib_nodes.nodes.support.frames import ResultPublisher
from calib_nodes.pipeline.guidance import Heartbeat, guidance
from calib_nodes.pipeline.result_store import ResultStore
from calib_nodes.results.calibration_file import read_calibration
from calib_nodes.results.folder import check_writable
from calib_nodes.results.saving import Saved, save
from calib_nodes.results.summary import summary

GUIDE_PERIOD_S = 0.5
WAITING_MESSAGES = 30


class SolverNode(CalibNode):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._out = (self.path("out", "calibration") or Path()).absolute()
        check_writable(self._out)
        file, self._target = self.path("initial"), self.text("target", "trihedron")
        self._T_initial = read_calibration(file).transforms[0].T_target_source if file else None
        self._heartbeats: dict[str, Heartbeat] = {}
        self._saved: Saved | None = None
        self._results = ResultPublisher(self)
        self._estimate = self.create_publisher(msg.Findings, "estimate", latched())
        self._sessions = self.create_publisher(Int64, "session", latched())
        self._guidance = self.create_publisher(String, "guidance", latched())
        self.reset()
        for topic in ("motion/estimate", "observations"):
            self.listen(msg.Findings, topic, self._on_findings, latched(WAITING_MESSAGES))
        self.listen(msg.View, "views", self._on_view, latched(WAITING_MESSAGES))
        self.listen(msg.Status, "status", self._on_status, QoSProfile(depth=WAITING_MESSAGES))
        self.serve(Trigger, "save", self._on_save)
        self.serve(Trigger, "reset", self._on_reset)
        self.every(GUIDE_PERIOD_S, lambda: self.worker.submit("guide", self._guide))
        self.every(self.settings.live.save_period_s, lambda: self.worker.submit("out", self._save))

    def reset(self) -> None:
        self._store = ResultStore(self.settings.solver, self._T_initial)
        self._calibration, self._unsaved, self._saved = self._store.calibration(), False, None

    def close(self) -> None:
        if self._calibration.transforms:
            print(summary(self._results.in_tree(self._calibration)), flush=True)
        self._save()
        print(self._saved or "Nothing was measured, so nothing was saved.", flush=True)

    def _on_findings(self, message: msg.Findings) -> None:
        if message.session < self.session:
            return
        findings = result_from(message)
        self._store.add(
            message.run, findings, message.camera_frame, message.lidar_frame, message.views
        )
        if message.stage == MOTION and self._store.is_best(findings):
            self._estimate.publish(message)
        self._calibration, self._unsaved = self._store.calibration(), True
        self._results.publish(self._calibration)
        if message.stage not in (MOTION, NATURAL) and message.observations:
            self.worker.submit("out", self._save)

    def _on_view(self, message: msg.View) -> None:
        self._store.add_view(message.run, view_from(message))
        self._unsaved = True
        if self._calibration.transforms:
            self._calibration = self._store.calibration()
            self._results.publish(self._calibration)

    def _on_status(self, status: msg.Status) -> None:
        self._heartbeats[status.node] = Heartbeat(
            time.monotonic(), status.problem, status.progress, status.advice, status.holding
        )

    def _on_save(self, request: Trigger.Request, reply: Trigger.Response) -> None:
        self._save()
        reply.success = self._saved is not None
        reply.message = str(
            self._saved or " ".join(["No transform yet.", *self._calibration.reasons])
        )

    def _on_reset(self, request: Trigger.Request, reply: Trigger.Response) -> None:
        self._save()
        self.session = time.time_ns()
        self._sessions.publish(Int64(data=self.session))
        self.reset()
        self._results.publish(self._calibration)
        reply.success, reply.message = True, "Starting again. What was saved is kept."

    def _save(self) -> None:
        """A run that has no transform yet does not push an earlier result aside."""
        if self._unsaved and self._calibration.transforms:
            outcome = self._store.outcome()
            inputs = {"command": "live", "target": self._target}
            calibration = replace(
                self._results.in_tree(outcome.calibration),
                inputs=inputs,
                settings=asdict(self.settings),
            )
            self._saved = save(replace(outcome, calibration=calibration), self._out, self._saved)
            self._unsaved = False

    def _guide(self) -> None:
        others = {name: beat for name, beat in self._heartbeats.items() if name != self.status.node}
        sentence = self.worker.faults.get("out") or guidance(
            others,
            time.monotonic(),
            self._target,
            self._calibration,
            self._store.target_result(self._target),
            self.status.advice,
        )
        if sentence != self.status.advice:
            self.status.advice = sentence
            self._guidance.publish(String(data=sentence))
            self.get_logger().info(sentence)


NODE = SolverNode
