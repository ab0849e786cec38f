"""A rig's run on frames that come as the robot drives, and what to tell its driver."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calib_nodes.methods.motion.diagnostics import driving_advice
from calib_nodes.methods.motion.stage import Motion
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.pipeline.odometry_pass import Odometries
from calib_nodes.pipeline.rig_cameras import RigCamera
from calib_nodes.pipeline.rig_job import RigGuesses
from calib_nodes.pipeline.rig_outcome import Measured
from calib_nodes.pipeline.rig_run import RigRun
from calib_nodes.pipeline.settings import Settings
from calib_nodes.recordings.wheels import WheelPath
from calib_nodes.sensors.frames import Image, Scan
from calib_nodes.threads import alongside

# A frame waits for the lidars' paths to pass it, but no longer than the second of these.
PATH_LAG_NS, LONGEST_WAIT_NS, FOLLOW_EVERY_NS = 700_000_000, 4_000_000_000, 250_000_000
# Clips are placed by the first estimate, so its angles must be roughly known.
ROUGHLY_RAD = 0.07
STANDING_NS, WANTED_STOPS = 8_000_000_000, 3
NOTHING = StageResult("")


@dataclass(frozen=True)
class SensorState:
    name: str
    # Each goal's name, count, and how many are wanted.
    goals: tuple[tuple[str, int, int], ...]
    # Empty once the drive is enough for it.
    advice: str


class LiveRig:
    """`add` and `flush` run in one thread, and all else in another. Frames have arrival times."""

    def __init__(
        self, lidars: Sequence[str], cameras: Sequence[str], guesses: RigGuesses, settings: Settings
    ) -> None:
        self.sensors, self._settings = (*lidars, *cameras), settings
        self._odometries = Odometries(lidars, cameras, settings.odometry)
        self._run = RigRun(lidars, cameras, guesses, settings)
        self._queue = self._odometries.enter_context(alongside())
        self._waiting: deque[Scan | Image] = deque()
        self._turns = deque(self.sensors[1:])
        self._begun: set[RigCamera] = set()
        # The cameras whose own paths are no longer needed, which saves a third of the work.
        self._settled: frozenset[str] = frozenset()
        self._followed_ns, self._is_idle = 0, False
        self._solved_on = self._held()

    def close(self) -> None:
        self._odometries.close()

    def add(self, frame: Scan | Image) -> None:
        now_ns, self._is_idle = frame.arrival_ns or 0, False
        if frame.frame not in self._settled:
            self._odometries.add(frame)
        self._waiting.append(frame)
        if abs(now_ns - self._followed_ns) > FOLLOW_EVERY_NS:
            self._followed_ns = now_ns
            self._run.follow(self._odometries)
            while self._waiting and self._is_ready(self._waiting[0], now_ns):
                self._run.collect(self._waiting.popleft(), self._queue)

    def flush(self) -> None:
        """When frames have stopped coming."""
        self._run.follow(self._odometries)
        while self._waiting:
            self._run.collect(self._waiting.popleft(), self._queue)
        for camera in self._run.cameras:
            camera.end_stop()
        self._is_idle = True

    def measure_motion(self) -> None:
        """Of one sensor, in turn: all at once would starve the intake."""
        run, advice = self._run, {state.name: state.advice for state in self.states()}
        self._settled = frozenset(each.name for each in self._begun if not advice[each.name])
        self._turns.rotate(-1)
        while any(map(advice.get, self._turns)) and not advice[self._turns[0]]:
            self._turns.rotate(-1)
        run.measure_motion(
            self._odometries, [name for name in list(self._turns)[:1] if advice[name]]
        )
        for camera in (camera for camera in run.cameras if camera not in self._begun):
            if self._is_oriented(camera.motion):
                run.begin(camera, self._odometries)
                self._begun.add(camera)

    @property
    def has_news(self) -> bool:
        return self._held() != self._solved_on

    @property
    def is_holding(self) -> bool:
        return any(camera.drive.run.stops.holding for camera in self._run.cameras)

    @property
    def is_due(self) -> bool:
        """A solve takes seconds from the intake, so it waits for the last stop, or a long one."""
        main = self._run.main
        if not self.has_news or main.latest is None or not main.keyframes.scans:
            return False
        stands = main.latest.stamp_ns - main.keyframes.scans[-1].stamp_ns > STANDING_NS
        stops = max((len(camera.stop_names) for camera in self._run.cameras), default=0)
        has_stop = stops >= WANTED_STOPS and self._held()[1] != self._solved_on[1]
        return self._is_idle or ((stands or has_stop) and not self.is_holding)

    def solve(self, wheels: WheelPath | None) -> Measured:
        run, self._solved_on = self._run, self._held()
        run.measure_motion(self._odometries, [s for s in self.sensors if s not in self._settled])
        links = [camera.link(self._odometries) for camera in run.cameras]
        return run.measure_lidars(wheels).with_links(links)

    def states(self) -> list[SensorState]:
        """The main lidar has no motion against another, and takes the best that the others have."""
        run, settings = self._run, self._settings.motion
        motions = {name: run.motions.get(name) for name in run.lidars}
        motions |= {camera.name: camera.motion for camera in run.cameras}
        known = [motion for motion in motions.values() if motion and motion.pairs]
        motions[run.main.name] = max(
            known, key=lambda m: m.pairs.axis_count if m.pairs else 0, default=None
        )
        stops = {camera.name: len(camera.stop_names) for camera in run.cameras}
        states = []
        for name, motion in motions.items():
            pairs = motion.pairs if motion else None
            goals = [
                ("turns", pairs.axis_count if pairs else 0, settings.enough_axes),
                ("straights", pairs.direction_count if pairs else 0, settings.enough_directions),
            ] + [("stops", stops.get(name, 0), WANTED_STOPS)] * (name in stops)
            advice = driving_advice(pairs, motion.result if motion else NOTHING, settings)[1]
            states.append(SensorState(name, tuple(goals), advice))
        return states

    def _held(self) -> tuple[int, int]:
        """It changes with each keyframe, and with each view of a stop."""
        scans = self._run.main.keyframes.scans
        return scans[-1].stamp_ns if scans else 0, sum(
            each.view_count for each in self._run.cameras
        )

    def _is_ready(self, frame: Scan | Image, now_ns: int) -> bool:
        waited_ns = now_ns - (frame.arrival_ns or 0)
        if isinstance(frame, Image) or waited_ns > LONGEST_WAIT_NS:
            return waited_ns > PATH_LAG_NS
        tracks = self._run.lidars[frame.frame].path.tracks
        # A lidar that has no path must not hold the others up.
        if not tracks or abs(tracks[-1].stamps_ns[-1] - frame.stamp_ns) > LONGEST_WAIT_NS:
            return waited_ns > PATH_LAG_NS
        return bool(tracks[-1].stamps_ns[-1] - frame.stamp_ns > PATH_LAG_NS / 2)

    def _is_oriented(self, motion: Motion | None) -> bool:
        """On a drive that goes on and on without a turn, one angle may stay open."""
        if motion is None or motion.pairs is None or motion.result.estimate is None:
            return False
        is_long = motion.pairs.direction_count > 2 * self._settings.motion.enough_directions
        return bool(np.sort(motion.result.estimate.sigmas[:3])[1 if is_long else 2] < ROUGHLY_RAD)
