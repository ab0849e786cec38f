"""Runs a rig's calibration on live frames, and tracks each sensor's progress."""

import threading
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

from calib_nodes.methods.boards.printed import PrintedTarget
from calib_nodes.methods.motion.diagnostics import driving_advice
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.model.store import cut_spans
from calib_nodes.pipeline.calibrator import Calibrator
from calib_nodes.pipeline.job import Job
from calib_nodes.pipeline.measured import Measured
from calib_nodes.pipeline.rig_job import RigGuesses
from calib_nodes.pipeline.settings import Settings
from calib_nodes.recordings.wheels import WheelPath
from calib_nodes.sensors.frames import Image, Scan
from calib_nodes.sensors.imu import ImuReading

STANDING_NS, MOVING_S, WANTED_STOPS = 8_000_000_000, 1.0, 3
# If the main lidar's odometry fails for this long, another lidar may replace it.
TRIAL_S = 5.0
NOTHING = StageResult("")
MOVE = "Start moving, with turns."


@dataclass(frozen=True)
class SensorState:
    name: str
    # Each goal's name, its count so far, and the count wanted.
    goals: tuple[tuple[str, int, int], ...]
    # How to drive for this sensor. Empty once the drive suffices.
    advice: str
    # True for the IMU of a rig with no wheel odometry, which is taken to be hand-held.
    is_carried: bool = False


class LiveRig:
    """`add` and `flush` run in the intake thread, and all other methods in the worker thread."""

    def __init__(
        self,
        lidars: Sequence[str],
        cameras: Sequence[str],
        guesses: RigGuesses,
        settings: Settings,
        targets: Sequence[PrintedTarget] = (),
        imus: Sequence[str] = (),
    ) -> None:
        self._job, self._imus = Job(targets=targets), imus
        self._cameras, self._guesses, self._settings = cameras, guesses, settings
        self._adding = threading.Lock()
        self._begin(lidars)

    def _begin(self, lidars: Sequence[str]) -> None:
        self.sensors, self._is_idle = (*lidars, *self._cameras, *self._imus), False
        self._calibrator = Calibrator(
            lidars, self._cameras, self._guesses, self._job, self._settings, imus=self._imus
        )
        self._turns = deque((*lidars[1:], *self._cameras))
        self._imu_states = [SensorState(name, (), MOVE) for name in self._imus]
        # The latest stamp at which the main lidar was moving.
        self._moved_ns = 0
        self._solved_on = self._held()

    def close(self) -> None:
        self._calibrator.odometries.close()

    def add(self, frame: Scan | Image) -> None:
        with self._adding:
            self._is_idle = False
            self._calibrator.add(frame)

    def add_reading(self, reading: ImuReading) -> None:
        self._calibrator.add_reading(reading)

    def flush(self) -> None:
        """Closes the stops in progress, once frames have stopped coming."""
        self._calibrator.end_stops()
        self._is_idle = True

    def measure_motion(self, on_wheels: bool = False) -> None:
        """Measures one sensor at each call. All at once would hold up the intake for too long."""
        self._give_way()
        self._imu_states = [
            SensorState(name, *imu.progress(on_wheels), is_carried=not on_wheels)
            for name, imu in self._calibrator.imus.items()
        ]
        calibrator, advice = self._calibrator, {s.name: s.advice for s in self.states()}
        self._note_motion()
        calibrator.odometries.settled = [name for name in calibrator.cameras if not advice[name]]
        self._turns.rotate(-1)
        while any(map(advice.get, self._turns)) and not advice[self._turns[0]]:
            self._turns.rotate(-1)
        calibrator.measure_motion([name for name in list(self._turns)[:1] if advice[name]])

    @property
    def has_news(self) -> bool:
        return self._held() != self._solved_on

    @property
    def is_holding(self) -> bool:
        return any(run.stops.holding for run in self._calibrator.cameras.values())

    @property
    def is_due(self) -> bool:
        """Whether to solve.

        A solve slows the intake, so it waits for the last stop, or a long one.
        """
        calibrator = self._calibrator
        if not self.has_news or (latest := calibrator.latest_scans.get(calibrator.body)) is None:
            return False
        stands = latest.stamp_ns - self._moved_ns > STANDING_NS
        stops = max((len(run.stop_names) for run in calibrator.cameras.values()), default=0)
        has_stop = stops >= WANTED_STOPS and self._held()[1] != self._solved_on[1]
        return self._is_idle or ((stands or has_stop) and not self.is_holding)

    def solve(self, wheels: WheelPath | None) -> Measured:
        self._note_motion()
        calibrator, self._solved_on = self._calibrator, self._held()
        calibrator.measure_motion(set(self.sensors) - set(calibrator.odometries.settled))
        return calibrator.solve(wheels)

    def states(self) -> list[SensorState]:
        """Each sensor's progress.

        The main lidar has no motion pairs, so it shows the best sensor's.
        """
        calibrator, settings = self._calibrator, self._settings.motion
        motions = {name: calibrator.motions.get(name) for name in self.sensors}
        motions = {name: motion for name, motion in motions.items() if name not in self._imus}
        known = [motion for motion in motions.values() if motion and motion.pairs]
        motions[calibrator.body] = max(
            known, key=lambda m: m.pairs.axis_count if m.pairs else 0, default=None
        )
        stops = {
            name: len(run.stop_names)
            for name, run in calibrator.cameras.items()
            if run.target is not None
        }
        states, imus = [], self._imu_states
        if imus and len(motions) == 1:
            return [SensorState(calibrator.body, (), ""), *imus]
        is_carried = any(imu.is_carried for imu in imus)
        for name, motion in motions.items():
            pairs = motion.pairs if motion else None
            goals = [
                ("turns", pairs.axis_count if pairs else 0, settings.enough_axes),
                ("straights", pairs.direction_count if pairs else 0, settings.enough_directions),
            ] + [("stops", stops.get(name, 0), WANTED_STOPS)] * (name in stops and not is_carried)
            advice = driving_advice(pairs, motion.result if motion else NOTHING, settings)[1]
            states.append(SensorState(name, tuple(goals), advice))
        return [*states, *imus]

    def _give_way(self) -> None:
        """Restarts with another main lidar, if this one is lost and no estimate uses it yet."""
        calibrator = self._calibrator
        if any(motion.result.estimate for motion in calibrator.motions.values()):
            return
        if (lidars := calibrator.with_a_better_body(TRIAL_S)) is not None:
            with self._adding:
                self._begin(lidars)
            calibrator.odometries.close()

    def _held(self) -> tuple[int, int]:
        """A summary of the data held. It changes as the robot moves, and with each stop's view."""
        return self._moved_ns, sum(run.view_count for run in self._calibrator.cameras.values())

    def _note_motion(self) -> None:
        tracks = self._calibrator.odometries.path(self._calibrator.body).tracks
        for span in cut_spans(tracks[-1:], MOVING_S)[-1:]:
            self._moved_ns = span.start_ns
