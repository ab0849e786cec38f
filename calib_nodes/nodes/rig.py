"""Calibrates all of a robot's lidars, cameras and IMUs in its base's frame, while it drives."""

import sys
import time
from dataclasses import asdict, replace
from pathlib import Path

from std_srvs.srv import Trigger

from calib_nodes.diagnostic import from_texts
from calib_nodes.methods.boards.target_file import read_targets
from calib_nodes.nodes.support.announcer import print_ending, save_reply
from calib_nodes.nodes.support.base import CalibNode
from calib_nodes.nodes.support.frames import SOLVER_STAMP_NS, ResultPublisher
from calib_nodes.nodes.support.heartbeats import Heartbeats
from calib_nodes.nodes.support.rig_progress import RigProgress
from calib_nodes.nodes.support.rig_sensors import RigSensors
from calib_nodes.nodes.support.worker import SWITCH_S, Worker
from calib_nodes.pipeline.autosave import Autosave
from calib_nodes.pipeline.guidance import (
    ENDED,
    PLAYER_NODE,
    SAVING,
    SOLVING,
    STOPPED,
    Guidance,
    Heartbeat,
    rig_guidance,
)
from calib_nodes.pipeline.rig_job import RigGuesses, RigJob, parse_height
from calib_nodes.pipeline.rig_live import LiveRig, SensorState
from calib_nodes.pipeline.rig_outcome import rig_outcome
from calib_nodes.recordings.identity import date_of
from calib_nodes.results.calibration_file import Use
from calib_nodes.results.folder import check_writable
from calib_nodes.results.guess_file import guess_notes, read_guess
from calib_nodes.results.urdf_update import fixed_joints, with_urdf
from calib_nodes.sensors.frames import Image, Scan
from calib_nodes.sensors.imu import ImuReading
from calib_nodes.solver.calibration import Calibration, Outcome
from calib_nodes.text.urdf import Urdf

GUIDE_PERIOD_S, IDLE_S = 0.5, 1.5
LEFT_OUT = "{} sent nothing at the start, and is left out: start its driver, and call `reset`."
LAST_SOLVE = "Solving what was measured, to save it. This can take a minute or two."
UNSOLVED = "The new data will be solved once the robot stops."


class RigNode(CalibNode):
    _rig: LiveRig | None

    def __init__(self, name: str) -> None:
        super().__init__(name)
        sys.setswitchinterval(SWITCH_S)
        self.intake = Worker()
        self._out = (self.path("out", "calibration") or Path()).absolute()
        check_writable(self._out)
        initial, urdf, height = self.path("initial"), self.path("urdf"), self.text("base_height")
        self._urdf = Urdf(urdf, lenient=True) if urdf else None
        self._use: Use = "refined" if self.text("use") == "refined" else "given"
        self._job = RigJob(
            read_guess(initial) if initial else None,
            parse_height(height) if height else None,
            fixed_joints(self._urdf) if self._urdf else (),
            read_targets(file) if (file := self.path("target_file")) else (),
        )
        self._latest: dict[str, Scan | Image] = {}
        self._heard_at, self._is_solving, self._is_flushed = 0.0, False, False
        self._name, self._autosave = self.text("robot_name"), Autosave(self._out)
        self._others = Heartbeats(self, bool(self.text("bag")))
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
        try:
            self._save(final=True)
        finally:
            print_ending(self._outcome.calibration, self._autosave)

    def _begin(self) -> None:
        self._rig, self._outcome = None, Outcome(Calibration("failed"))
        self._autosave, self._unsaved, self._recorded_at = self._autosave.next_run(), False, ""

    def _on_frame(self, frame: Scan | Image | ImuReading) -> None:
        if isinstance(frame, ImuReading):
            if (rig := self._rig) is not None and frame.frame in rig.sensors:
                rig.add_reading(frame)
            return
        sensors, self._heard_at = self._sensors, time.monotonic()
        self._latest[frame.frame], self._is_flushed = frame, False
        self._recorded_at = self._recorded_at or date_of(frame.stamp_ns)
        if self._rig is None and sensors.is_complete:
            tree = self._results.frames.robot_joints
            cameras, imus = sensors.cameras, sensors.imus
            guesses = RigGuesses(self._job, tree, [*sensors.lidars, *imus], cameras)
            planar = [n for n, f in self._latest.items() if isinstance(f, Scan) and f.is_planar]
            lidars = guesses.main_first(sensors.lidars, planar)
            self._rig = LiveRig(lidars, cameras, guesses, self.settings, self._job.targets, imus)
        if (rig := self._rig) is not None and frame.frame in rig.sensors:
            rig.add(frame)
        self._draw()

    def _draw(self) -> None:
        self._progress.draw(self._latest, self._outcome.calibration)

    def _measure_motion(self) -> None:
        if self._rig is not None and time.monotonic() - self._heard_at < 2 * IDLE_S:
            self._rig.measure_motion(on_wheels=bool(self._sensors.wheels.frame))

    def _solve_if_new(self) -> None:
        rig, sensors = self._rig, self._sensors
        if rig is None or not rig.has_news:
            return
        self._is_solving = True
        try:
            heard = (*sensors.lidars, *sensors.cameras, *sensors.imus)
            absent = [*sensors.silent, *(name for name in heard if name not in rig.sensors)]
            notes = [*from_texts([*sensors.notes, *map(LEFT_OUT.format, absent)])]
            notes += [*guess_notes(self._job.initial), *sensors.left_out]
            tree, measured = self._results.frames.robot_joints, rig.solve(sensors.wheels.path())
            outcome = with_urdf(
                rig_outcome(measured, self.settings.solver, tree, notes), self._urdf, self._use
            )
            calibration = replace(
                outcome.calibration.identified(self._name, self._recorded_at),
                inputs={"command": "live rig", **outcome.calibration.inputs},
                settings=asdict(self.settings),
            )
            self._outcome, self._unsaved = replace(outcome, calibration=calibration), True
            self._results.publish(calibration)
            self._save()
        finally:
            self._is_solving = False

    def _is_save_due(self, final: bool) -> bool:
        return self._autosave.is_due(
            self._unsaved, bool(self._outcome.calibration.transforms), final
        )

    def _save(self, final: bool = False) -> None:
        if self._is_save_due(final):
            self._autosave.save(self._outcome, final)
            self._unsaved = False

    def _on_save(self, request: Trigger.Request, reply: Trigger.Response) -> None:
        self._solve_if_new()
        self._save(final=True)
        reply.success, reply.message = save_reply(self._outcome.calibration, self._autosave, False)

    def _on_reset(self, request: Trigger.Request, reply: Trigger.Response) -> None:
        self._solve_if_new()
        rig = self._rig
        self._begin()
        if rig is not None:
            self.intake.submit("reset", rig.close)
        self._results.publish(self._outcome.calibration)
        reply.success, reply.message = True, "Starting again. What was saved is kept."

    def _guide(self) -> None:
        """Runs on the executor's thread, so that the page is still updated during a solve."""
        rig, player = self._rig, self._others.nodes.get(PLAYER_NODE, Heartbeat(0.0))
        states = rig.states() if rig else []
        if rig is not None:
            said = self._guidance(rig, states, player)
        elif player.ended:
            said = rig_guidance([], self._outcome.calibration, False, (), ENDED.text, "")
            if not self._heard_at:
                said = Guidance("waiting", ENDED.text, self._sensors.problem or self.status.problem)
        else:
            problem = player.advice or self._sensors.problem or self.status.problem
            said = Guidance("waiting", problem or "Waiting for the sensors.")
        if failure := self.worker.faults.get("solve") or self.worker.faults.get("out"):
            said = Guidance("waiting", failure)
        self._progress.publish(states, self._outcome.calibration, said, self._autosave)

    def _guidance(self, rig: LiveRig, states: list[SensorState], player: Heartbeat) -> Guidance:
        is_idle = time.monotonic() - self._heard_at > IDLE_S and not self.has_backlog
        if is_idle and not self._is_flushed:
            self.intake.submit("flush", lambda: self._flush(rig))
        if is_idle and self._progress.drawn is not self._outcome.calibration:
            # The last solve ends after the last frame, so draw the overlay again with its result.
            self.intake.submit("draw", self._draw)
        if rig.is_due and not self._is_solving:
            self.worker.submit("solve", self._solve_if_due)
        # Read in the order in which the workers change them, so that no pending work is missed.
        is_flushing, has_news = is_idle and not self._is_flushed, rig.has_news
        is_solving = is_flushing or rig.is_due or self._is_solving
        pending = (SOLVING,) if is_solving else (UNSOLVED,) * has_news
        calibration = self._outcome.calibration
        is_played = PLAYER_NODE in self._others.nodes
        # If the sensors fall silent before anything was measured, report a fault, and not an end.
        stopped = STOPPED * bool(pending or calibration.transforms)
        ended = (ENDED.text * player.ended if is_played else stopped) * is_idle
        fault = player.advice or self.status.problem * (not player.ended)

        def told(pending: tuple[str, ...]) -> Guidance:
            return rig_guidance(
                states, calibration, rig.is_holding, pending, ended, fault, is_played
            )

        # A verdict is announced only once it is on disk.
        if told(pending).phase == "done" and self._is_save_due(final=True):
            self.worker.submit("out", lambda: self._save(final=True))
            return told((SAVING,))
        return told(pending)

    def _flush(self, rig: LiveRig) -> None:
        rig.flush()
        self._is_flushed = True

    def _solve_if_due(self) -> None:
        if self._rig is not None and self._rig.is_due:
            self._solve_if_new()


NODE = RigNode
