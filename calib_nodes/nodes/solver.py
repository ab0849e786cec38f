"""Solves all the nodes' factors, publishes the transform, saves it, and guides the driver."""

import time
from dataclasses import asdict, replace
from pathlib import Path

from lidar_camera_calib import msg
from std_msgs.msg import Int64
from std_srvs.srv import Trigger

from calib_nodes.methods.motion.stage import STAGE as MOTION
from calib_nodes.methods.scene import STAGE as NATURAL
from calib_nodes.nodes.support.announcer import print_ending, save_reply
from calib_nodes.nodes.support.base import CalibNode, latched
from calib_nodes.nodes.support.findings import result_from
from calib_nodes.nodes.support.frames import SOLVER_STAMP_NS, ResultPublisher
from calib_nodes.nodes.support.heartbeats import Heartbeats
from calib_nodes.nodes.support.progress import ProgressPublisher
from calib_nodes.nodes.support.views import view_from
from calib_nodes.pipeline.autosave import Autosave
from calib_nodes.pipeline.guidance import (
    DRIVE_NODES,
    SAVING,
    SOLVING,
    Guidance,
    guidance,
    is_same_result,
)
from calib_nodes.pipeline.load import blame_overload
from calib_nodes.pipeline.result_store import DROPPED_TABLE, ResultStore
from calib_nodes.recordings.identity import date_of
from calib_nodes.results.folder import check_writable
from calib_nodes.results.guess_file import guess_notes, read_guess
from calib_nodes.results.joints import printable

GUIDE_PERIOD_S = 0.5
WAITING_MESSAGES = 30
FINDINGS = ("motion/estimate", "observations")


class SolverNode(CalibNode):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._out = (self.path("out", "calibration") or Path()).absolute()
        check_writable(self._out)
        file, self._target = self.path("initial"), self.text("target", "trihedron")
        guess = read_guess(file) if file else None
        self._initial = guess.transforms[0] if guess else None
        for note in guess_notes(guess):
            self.get_logger().warning(printable(note.text))
        self._name, self._autosave = self.text("robot_name"), Autosave(self._out)
        self._others = Heartbeats(self, self.text("played", "false") == "true")
        self._robot_tf: list[tuple[str, str, bytes]] = []
        self._results = ResultPublisher(self, SOLVER_STAMP_NS, self._on_tf)
        self._progress = ProgressPublisher(self, self._target)
        self._estimate = self.create_publisher(msg.Findings, "estimate", latched())
        self._sessions = self.create_publisher(Int64, "session", latched())
        self.reset()
        for topic in FINDINGS:
            self.listen(msg.Findings, topic, self._on_findings, latched(WAITING_MESSAGES))
        self.listen(msg.View, "views", self._on_view, latched(WAITING_MESSAGES))
        self.serve(Trigger, "save", self._on_save)
        self.serve(Trigger, "reset", self._on_reset)
        self.every(GUIDE_PERIOD_S, lambda: self.worker.submit("guide", self._guide))
        self.every(self.settings.live.save_period_s, lambda: self.worker.submit("out", self._save))

    def reset(self) -> None:
        self._store = ResultStore(self.settings.solver, self._initial)
        self._store.use_tf(self._results.frames.robot)
        self._calibration, self._unsaved = self._store.calibration(), False
        self._autosave, self._others.starved = self._autosave.next_run(), ""
        self._said, self._recorded_at, self._owes_a_save = Guidance("waiting", ""), "", False
        self._announced = self._calibration
        self._progress.reset()

    def close(self) -> None:
        try:
            self._save(final=True)
        finally:
            print_ending(
                self._calibration.identified(self._name, self._recorded_at), self._autosave
            )

    def _on_findings(self, message: msg.Findings) -> None:
        if message.session < self.session:
            return
        found = result_from(message)
        if self._others.starved and found.stage == MOTION and found.estimate is None:
            found = replace(found, advice=blame_overload(self._others.starved, found.advice))
        dropped = self._dropped
        self._store.add(
            message.run, found, message.camera_frame, message.lidar_frame, message.views
        )
        if message.stage == MOTION and self._store.is_best(found):
            self._estimate.publish(message)
        self._solve()
        is_drop = bool(self._dropped - dropped)
        if is_drop:
            self._autosave.withdraw()
        if is_drop or (message.stage not in (MOTION, NATURAL) and message.observations):
            # Saving takes seconds, so update the guidance first. The page would otherwise show the
            # old verdict.
            self._guide()
            self.worker.submit("out", self._save)

    @property
    def _dropped(self) -> set[tuple[int, str]]:
        return {(stop.run, stop.name) for stop in self._store.stops(DROPPED_TABLE)}

    def _on_view(self, message: msg.View) -> None:
        view = view_from(message)
        self._recorded_at = self._recorded_at or date_of(view.image.stamp_ns)
        self._store.add_view(message.run, view)
        if self._store.has_estimate:
            self.worker.submit("solve", self._solve)

    def _on_tf(self) -> None:
        frames = self._results.frames
        joints = [(j.parent, j.child, j.T_parent_child.tobytes()) for j in frames.robot_joints]
        # Some drivers send the same static TF again and again.
        if joints != self._robot_tf:
            self._robot_tf = joints
            self._store.use_tf(frames.robot)
            if self._store.has_estimate:
                self.worker.submit("solve", self._solve)

    def _solve(self) -> None:
        self._calibration, self._unsaved = self._results.in_tree(self._store.calibration()), True
        self._results.publish(self._calibration)
        self._progress.measured(self._store, self._calibration)
        self._others.work.stir()

    @property
    def _pending(self) -> tuple[str, ...]:
        return self._others.pending or (SOLVING,) * self.worker.has(*FINDINGS, "views", "solve")

    def _on_save(self, request: Trigger.Request, reply: Trigger.Response) -> None:
        self._save(final=True)
        self._owes_a_save = bool(self._pending) and not self._is_still_done
        reply.success, reply.message = save_reply(
            self._calibration, self._autosave, self._owes_a_save
        )

    def _on_reset(self, request: Trigger.Request, reply: Trigger.Response) -> None:
        self._save()
        self.session = time.time_ns()
        self._sessions.publish(Int64(data=self.session))
        self.reset()
        self._results.publish(self._calibration)
        reply.success, reply.message = True, "Starting again. What was saved is kept."

    def _is_save_due(self, final: bool) -> bool:
        return self._autosave.is_due(self._unsaved, bool(self._calibration.transforms), final)

    def _save(self, final: bool = False) -> None:
        final |= self._is_still_done
        if self._is_save_due(final):
            outcome = self._store.outcome()
            calibration = replace(
                self._results.in_tree(outcome.calibration).identified(
                    self._name, self._recorded_at
                ),
                inputs={"command": "live", "target": self._target},
                settings=asdict(self.settings),
            )
            self._autosave.save(replace(outcome, calibration=calibration), final)
            self._unsaved = False

    @property
    def _is_still_done(self) -> bool:
        """Whether the result is still the one that was announced as Done.

        Someone who walks through the view starts a new stop, which may leave the result unchanged.
        """
        is_unchanged = is_same_result(self._announced, self._calibration)
        is_driven = self._others.work.is_busy(*DRIVE_NODES)
        return self._said.phase == "done" and is_unchanged and not is_driven

    def _guide(self) -> None:
        pending = self._pending
        said = self._guidance(pending)
        if self._is_still_done:
            said = replace(self._said, pending=pending)
        # A verdict is announced only once it is on disk.
        elif not pending and (said.phase in ("done", "ended") or self._owes_a_save):
            self._announced = self._calibration
            final = self._calibration.verdict == "good"
            if self._is_save_due(final):
                self.worker.submit("out", lambda: self._save(final))
                said = self._guidance((SAVING,))
            self._owes_a_save = False
        if fault := self.worker.faults.get("out"):
            said = Guidance("waiting", fault, is_enough=said.is_enough)
        self._said = said
        self._progress.publish(said, self._autosave)

    def _guidance(self, pending: tuple[str, ...]) -> Guidance:
        by_drive = self._store.has_scanner and "board" not in self._target
        return guidance(
            self._others.nodes,
            time.monotonic(),
            "scanner" if by_drive else self._target,
            self._calibration,
            self._store.target_result("none" if by_drive else self._target),
            self._said.is_enough,
            pending,
        )


NODE = SolverNode
