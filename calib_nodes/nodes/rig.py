"""Calibrates all of a robot's lidars and cameras in its base's frame, while it drives."""

import sys
import time
from dataclasses import asdict, replace
from pathlib import Path

from std_srvs.srv import Trigger

from calib_nodes.nodes.support.base import CalibNode
from calib_nodes.nodes.support.frames import SOLVER_STAMP_NS, ResultPublisher
from calib_nodes.nodes.support.rig_progress import RigProgress
from calib_nodes.nodes.support.rig_sensors import RigSensors
from calib_nodes.nodes.support.worker import SWITCH_S, Worker
from calib_nodes.pipeline.autosave import Autosave
from calib_nodes.pipeline.guidance import rig_guidance
from calib_nodes.pipeline.rig_job import RigGuesses, RigJob, parse_height
from calib_nodes.pipeline.rig_live import LiveRig
from calib_nodes.pipeline.rig_outcome import rig_outcome
from calib_nodes.results.calibration_file import read_calibration
from calib_nodes.results.folder import check_writable
from calib_nodes.results.joints import printable
from calib_nodes.results.summary import summary
from calib_nodes.results.urdf_update import fixed_joints, with_urdf
from calib_nodes.sensors.frames import Image, Scan
from calib_nodes.solver.calibration import Calibration, Outcome
from calib_nodes.text.urdf import Urdf

GUIDE_PERIOD_S, IDLE_S = 0.5, 1.5
LEFT_OUT = "{} was not heard at the start, and is left out: start its driver, and call `reset`."
LAST_SOLVE = "Solving what was measured, to save it. This can take a minute or two."
NOTHING_SAVED = "Nothing was measured since the start or the last reset, so nothing is saved."


class RigNode(CalibNode):
    _rig: LiveRig | None

    def __init__(self, name: str) -> None:
        super().__init__(name)
        sys.setswitchinterval(SWITCH_S)
        self.intake = Worker()
        self._out = (self.path("out", "calibration") or Path()).absolute()
        check_writable(self._out)
        initial, urdf, height = self.path("initial"), self.path("urdf"), self.text("base_height")
        self._urdf = Urdf(urdf) if urdf else None
        self._job = RigJob(
            read_calibration(initial) if initial else None,
            parse_height(height) if height else None,
            fixed_joints(self._urdf) if self._urdf else (),
        )
        self._latest: dict[str, Scan | Image] = {}
        self._heard_at, self._is_solving, self._done = 0.0, False, False
        self._begin()
        self._results, self._progress = ResultPublisher(self, SOLVER_STAMP_NS), RigProgress(self)
        self._sensors = RigSensors(self, self._on_frame)
        self.serve(Trigger, "save", self._on_save)
        self.serve(Trigger, "reset", self._on_reset)
        self.every(GUIDE_PERIOD_S, self._guide)
        self.every(
            self.settings.live.motion_period_s / 2,
            lambda: self.worker.submit("motion", self._measure_motion),
        )

    def close(self) -> None:
        if self._rig is not None:
            self._rig.flush()
            if self._rig.has_news:
                print(LAST_SOLVE, flush=True)
            self._solve_if_new()
            self._rig.close()
        if self._outcome.calibration.transforms:
            print(summary(self._outcome.calibration), flush=True)
        self._save(final=True)
        print(self._autosave.message or NOTHING_SAVED, flush=True)

    def _begin(self) -> None:
        self._rig, self._outcome = None, Outcome(Calibration("failed"))
        self._autosave, self._unsaved = Autosave(self._out), False

    def _on_frame(self, frame: Scan | Image) -> None:
        sensors, self._heard_at = self._sensors, time.monotonic()
        self._latest[frame.frame] = frame
        if self._rig is None and sensors.is_complete:
            tree = self._results.frames.robot_joints
            guesses = RigGuesses(self._job, tree, sensors.lidars, sensors.cameras)
            lidars = sorted(sensors.lidars, key=lambda name: name != guesses.target)
            self._rig = LiveRig(lidars, sensors.cameras, guesses, self.settings)
        if (rig := self._rig) is not None and frame.frame in rig.sensors:
            rig.add(frame)
        self._progress.draw(self._latest, self._outcome.calibration)

    def _measure_motion(self) -> None:
        if self._rig is not None and time.monotonic() - self._heard_at < 2 * IDLE_S:
            self._rig.measure_motion()

    def _solve_if_new(self) -> None:
        rig, sensors = self._rig, self._sensors
        if rig is None or not rig.has_news:
            return
        self._is_solving = True
        try:
            absent = [
                *sensors.silent,
                *(n for n in (*sensors.lidars, *sensors.cameras) if n not in rig.sensors),
            ]
            notes = [*sensors.notes, *map(LEFT_OUT.format, absent)]
            tree, measured = self._results.frames.robot_joints, rig.solve(sensors.wheels.path())
            outcome = with_urdf(
                rig_outcome(measured, self.settings.solver, tree, notes), self._urdf
            )
            calibration = replace(
                outcome.calibration,
                inputs={"command": "live rig", **outcome.calibration.inputs},
                settings=asdict(self.settings),
            )
            self._outcome, self._unsaved = replace(outcome, calibration=calibration), True
            self._results.publish(calibration)
            self._save()
        finally:
            self._is_solving = False

    def _save(self, final: bool = False) -> None:
        if self._outcome.calibration.transforms and (self._unsaved or self._autosave.awaits(final)):
            self._autosave.save(self._outcome, final)
            self._unsaved = False

    def _on_save(self, request: Trigger.Request, reply: Trigger.Response) -> None:
        self._solve_if_new()
        self._save(final=True)
        calibration = self._outcome.calibration
        reply.success = bool(calibration.transforms)
        reply.message = (
            self._autosave.message
            if reply.success
            else " ".join(["No transform yet.", *calibration.reasons])
        )

    def _on_reset(self, request: Trigger.Request, reply: Trigger.Response) -> None:
        self._solve_if_new()
        rig = self._rig
        self._begin()
        if rig is not None:
            self.intake.submit("reset", rig.close)
        self._results.publish(self._outcome.calibration)
        reply.success, reply.message = True, "Starting again. What was saved is kept."

    def _guide(self) -> None:
        """On the executor's thread, so that the page stays alive during a solve."""
        rig, calibration = self._rig, self._outcome.calibration
        is_idle = time.monotonic() - self._heard_at > IDLE_S
        states = rig.states() if rig else []
        if rig is not None and is_idle:
            self.intake.submit("flush", rig.flush)
        if rig is not None and rig.is_due and not self._is_solving:
            self.worker.submit("solve", self._solve_if_due)
        sentence = self._sensors.problem or self.status.problem or "Waiting for the sensors."
        done = False
        if rig is not None:
            busy = self._is_solving or rig.is_due or (is_idle and rig.has_news)
            fault = self.status.problem * (not is_idle)
            sentence, done = rig_guidance(states, calibration, rig.is_holding, busy, is_idle, fault)
            if failure := self.worker.faults.get("solve"):
                sentence, done = failure, False
        was_done, self._done = self._done, done
        if self._done and not was_done:
            self.worker.submit("out", lambda: self._save(final=True))
        if sentence != self.status.advice:
            self.status.advice = sentence
            self.get_logger().info(printable(sentence))
        self._progress.publish(states, calibration, sentence, self._done, self._autosave.message)

    def _solve_if_due(self) -> None:
        if self._rig is not None and self._rig.is_due:
            self._solve_if_new()


NODE = RigNode
