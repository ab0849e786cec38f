"""One IMU in a run: collects its readings, initialises it, and takes the adjustment's result."""

import threading
from array import array
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calib_nodes.adjustment.adjustment import Adjusted
from calib_nodes.adjustment.segment_imu import ImuFit
from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.methods.imu import STAGE
from calib_nodes.methods.imu.ambiguities import from_guess, with_ambiguities
from calib_nodes.methods.imu.diagnostics import CARRIED
from calib_nodes.methods.imu.mending import Mended, mended
from calib_nodes.methods.imu.progress import Goals, progress
from calib_nodes.methods.imu.readings import cleaned
from calib_nodes.methods.imu.report import imu_result
from calib_nodes.methods.imu.start import ImuStart, find_start
from calib_nodes.model.store import DriveStore
from calib_nodes.odometry.tracks import without_repeats
from calib_nodes.pipeline.rig_job import RigGuesses
from calib_nodes.rig.estimate import Estimate
from calib_nodes.rig.marginals import marginal
from calib_nodes.sensors.imu import ImuReading, ImuSamples
from calib_nodes.solver.joint import Sensor


class ImuRun:
    """Its poses are T_imu_body. `add` may run in one thread, and all else in another."""

    def __init__(self, name: str, body: str, guesses: RigGuesses) -> None:
        self.name, self._body, self._guesses = name, body, guesses
        # Packed, as an hour has a million readings.
        self._stamps_ns, self._values, self._lock = array("q"), array("d"), threading.Lock()
        self._fit: ImuFit | None = None
        self._carried_s = 0.0
        self.measure_motion(())

    @property
    def count(self) -> int:
        return len(self._stamps_ns)

    @property
    def has_start(self) -> bool:
        return self._start.estimate is not None

    def add(self, reading: ImuReading) -> None:
        with self._lock:
            self._stamps_ns.append(reading.stamp_ns)
            self._values.extend(reading.values)

    def measure_motion(self, tracks: Sequence[Trajectory], hint_s: float = 0.0) -> None:
        """`tracks` are the body's."""
        samples, notes = self._cleaned()
        found = find_start(without_repeats(tracks), samples, hint_s)
        self._start: ImuStart = replace(found, warnings=(*notes, *found.warnings))
        self._result = imu_result(self._start)

    def start(self, store: DriveStore) -> Estimate | None:
        """Returns the initial estimate, and puts the cleaned readings in the store."""
        store.put_imu(self._start.samples)
        return self._start.estimate

    def take_drive(self, adjusted: Adjusted | None, warnings: Sequence[Diagnostic] = ()) -> None:
        self._fit = adjusted.imus.get(self.name) if adjusted else None
        factor = marginal([adjusted.factor], self.name, self._body) if adjusted else None
        self._result = imu_result(self._start, factor, self._fit, warnings)

    def restart(self) -> Estimate | None:
        """If the adjustment left an angle unobservable, a new start with the guess's angle."""
        T = self._guesses.T(self.name, self._body)
        return None if T is None else from_guess(self._result, T)

    def mended(self, tracks: Sequence[Trajectory]) -> Mended:
        """The body's tracks, bridged by this IMU. It needs `has_start`."""
        found = mended(without_repeats(tracks), self._start)
        self._carried_s = found.carried_s
        return found

    def sensor(self, up: Array | None = None) -> Sensor:
        """`up` is in the body's axes, and is given if the wheels have shown it."""
        T = self._guesses.T(self.name, self._body, [self._result])
        carried = (CARRIED.filled(self._body, self._carried_s),) * bool(self._carried_s)
        result = replace(self._result, warnings=(*self._result.warnings, *carried))
        result = with_ambiguities(result, self._start, self._body, T, up)
        # If the factor was widened above, do not let the joint solve replace it by its marginal.
        is_shared = bool(result.factors) and result.factors is self._result.factors
        found = Sensor(self.name, "imu", [result], T, None, STAGE * is_shared)
        return replace(found, biases=self._fit and self._fit.both_biases)

    def progress(self, on_wheels: bool = False) -> tuple[Goals, str]:
        """The motion so far. Forward is the body's x, or the IMU's until its rotation is known."""
        start = self._start.estimate
        T = start.T_target_source if start else self._guesses.T(self.name, self._body)
        return progress(self._cleaned()[0], (np.eye(4) if T is None else T)[:3, 0], on_wheels)

    def _cleaned(self) -> tuple[ImuSamples, list[Diagnostic]]:
        with self._lock:
            stamps_ns, values = np.array(self._stamps_ns, np.int64), np.array(self._values, float)
        return cleaned(self.name, stamps_ns, values.reshape(-1, 6))
