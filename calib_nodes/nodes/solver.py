"""Solves all the nodes' factors, publishes the transform, saves it, and guides the driver."""

import time
from collections import defaultdict
from dataclasses import asdict, replace
from pathlib import Path

from lidar_camera_calib import msg
from rclpy.qos import QoSProfile
from std_msgs.msg import Int64, String
from std_srvs.srv import Trigger

from calib_nodes.diagnostic import from_texts, has
from calib_nodes.methods.motion.stage import STAGE as MOTION
from calib_nodes.methods.scene import STAGE as NATURAL
from calib_nodes.nodes.support.base import FRAME_INPUTS, CalibNode, latched
from calib_nodes.nodes.support.findings import result_from
from calib_nodes.nodes.support.frames import SOLVER_STAMP_NS, ResultPublisher
from calib_nodes.nodes.support.progress import ProgressPublisher
from calib_nodes.nodes.support.views import view_from
from calib_nodes.pipeline.autosave import Autosave
from calib_nodes.pipeline.guidance import ENDED, ODOMETRY_NODES, PLAYER_NODE, Heartbeat, guidance
from calib_nodes.pipeline.load import DropRate, blame_overload
from calib_nodes.pipeline.result_store import ResultStore
from calib_nodes.results.calibration_file import read_calibration
from calib_nodes.results.folder import check_writable
from calib_nodes.results.summary import summary

GUIDE_PERIOD_S = 0.5
WAITING_MESSAGES = 30
NOTHING_SAVED = (
    "Nothing was measured since the start or the last reset, so there is nothing to save."
)


class SolverNode(CalibNode):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._out = (self.path("out", "calibration") or Path()).absolute()
        check_writable(self._out)
        file, self._target = self.path("initial"), self.text("target", "trihedron")
        self._initial = read_calibration(file).transforms[0] if file else None
        self._heartbeats: dict[str, Heartbeat] = {}
        if self.text("played", "false") == "true":
            self._heartbeats[PLAYER_NODE] = Heartbeat(0.0, advice="Waiting for the player node.")
        self._drops: dict[str, DropRate] = defaultdict(DropRate)
        self._results = ResultPublisher(self, SOLVER_STAMP_NS, self._on_tf)
        self._progress = ProgressPublisher(self, self._target)
        self._estimate = self.create_publisher(msg.Findings, "estimate", latched())
        self._sessions = self.create_publisher(Int64, "session", latched())
        self._guidance = self.create_publisher(String, "guidance", latched())
        self.reset()
        for topic in ("motion/estimate", "observations"):
            self.listen(msg.Findings, topic, self._on_findings, latched(WAITING_MESSAGES))
        self.listen(msg.View, "views", self._on_view, latched(WAITING_MESSAGES))
        # Not through the worker: during a long save, heartbeats would seem to have stopped.
        self.create_subscription(
            msg.Status, "status", self._on_status, QoSProfile(depth=WAITING_MESSAGES)
        )
        self.serve(Trigger, "save", self._on_save)
        self.serve(Trigger, "reset", self._on_reset)
        self.every(GUIDE_PERIOD_S, lambda: self.worker.submit("guide", self._guide))
        self.every(self.settings.live.save_period_s, lambda: self.worker.submit("out", self._save))

    def reset(self) -> None:
        self._store = ResultStore(self.settings.solver, self._initial)
        self._store.use_tf(self._results.frames.robot)
        self._calibration, self._unsaved = self._store.calibration(), False
        self._autosave, self._done, self._starved = Autosave(self._out), False, ""
        self.status.advice = ""
        self._progress.reset()

    def close(self) -> None:
        if self._calibration.transforms:
            print(summary(self._calibration), flush=True)
        self._save(final=True)
        print(self._autosave.message or NOTHING_SAVED, flush=True)

    def _on_findings(self, message: msg.Findings) -> None:
        if message.session < self.session:
            return
        found = result_from(message)
        if self._starved and found.stage == MOTION and found.estimate is None:
            found = replace(found, advice=blame_overload(self._starved, found.advice))
        self._store.add(
            message.run, found, message.camera_frame, message.lidar_frame, message.views
        )
        if message.stage == MOTION and self._store.is_best(found):
            self._estimate.publish(message)
        self._solve()
        if message.stage not in (MOTION, NATURAL) and message.observations:
            self.worker.submit("out", self._save)

    def _on_view(self, message: msg.View) -> None:
        self._store.add_view(message.run, view_from(message))
        if self._store.has_estimate:
            self.worker.submit("solve", self._solve)

    def _on_tf(self) -> None:
        self._store.use_tf(self._results.frames.robot)
        if self._store.has_estimate:
            self.worker.submit("solve", self._solve)

    def _solve(self) -> None:
        self._calibration, self._unsaved = self._results.in_tree(self._store.calibration()), True
        self._results.publish(self._calibration)
        self._progress.measured(self._store, self._calibration)

    def _on_status(self, status: msg.Status) -> None:
        now, drops = time.monotonic(), self._drops[status.node]
        streams = [stream for stream in status.inputs if stream.name in FRAME_INPUTS]
        drops.add(now, sum(s.received for s in streams), sum(s.dropped for s in streams))
        if status.node in ODOMETRY_NODES and drops.is_overload:
            self._starved = status.node
        # The released message has no field for codes.
        ended = has(from_texts([status.progress], ENDED), ENDED)
        said = (status.problem, status.progress, status.advice)
        beat = Heartbeat(now, *said, status.holding, drops.is_overload, ended)
        # A new dictionary, as the worker may be reading the last.
        self._heartbeats = self._heartbeats | {status.node: beat}

    def _on_save(self, request: Trigger.Request, reply: Trigger.Response) -> None:
        self._save(final=True)
        reply.success = bool(self._calibration.transforms)
        reply.message = (
            self._autosave.message
            if reply.success
            else " ".join(["No transform yet.", *self._calibration.reasons])
        )

    def _on_reset(self, request: Trigger.Request, reply: Trigger.Response) -> None:
        self._save()
        self.session = time.time_ns()
        self._sessions.publish(Int64(data=self.session))
        self.reset()
        self._results.publish(self._calibration)
        reply.success, reply.message = True, "Starting again. What was saved is kept."

    def _save(self, final: bool = False) -> None:
        """A run that has no transform yet does not push an earlier result aside."""
        final |= self._done
        if self._calibration.transforms and (self._unsaved or self._autosave.awaits(final)):
            outcome = self._store.outcome()
            calibration = replace(
                self._results.in_tree(outcome.calibration),
                inputs={"command": "live", "target": self._target},
                settings=asdict(self.settings),
            )
            self._autosave.save(replace(outcome, calibration=calibration), final)
            self._unsaved = False

    def _guide(self) -> None:
        was_done = self._done
        sentence, self._done = guidance(
            self._heartbeats,
            time.monotonic(),
            self._target,
            self._calibration,
            self._store.target_result(self._target),
            was_done,
        )
        if fault := self.worker.faults.get("out"):
            sentence, self._done = fault, False
        if self._done and not was_done:
            self.worker.submit("out", self._save)
        if sentence != self.status.advice:
            self.status.advice = sentence
            self._guidance.publish(String(data=sentence))
            self.get_logger().info(sentence)
        self._progress.publish(sentence, self._done, self._autosave.message)


NODE = SolverNode
