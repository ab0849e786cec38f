"""Lidar odometry in a process of its own, as small_gicp holds Python's lock while it works."""

import queue
from concurrent.futures import ThreadPoolExecutor
from types import TracebackType

from calib_nodes.diagnostic import Diagnostic
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.odometry.lidar import LidarOdometry
from calib_nodes.odometry.settings import OdometrySettings
from calib_nodes.odometry.sweep import Sweep, sweep_of
from calib_nodes.odometry.tracks import TrackedPose, TrackLog
from calib_nodes.processes import Helper
from calib_nodes.sensors.frames import Scan

WAITING_SWEEPS = 40


class LidarProcess:
    def __init__(self, settings: OdometrySettings, has_imu: bool = False) -> None:
        self._settings, self._log = settings, TrackLog()
        self.advice: tuple[Diagnostic, ...] = ()
        self._helper, self._threads = Helper(_Steps(settings, has_imu)), ThreadPoolExecutor(2)
        # None follows the last.
        self._waiting: queue.Queue[Sweep | None] = queue.Queue(WAITING_SWEEPS)
        self._threads.submit(self._send)
        self._received = self._threads.submit(self._receive)

    def __enter__(self) -> "LidarProcess":
        return self

    def __exit__(self, kind: type | None, error: object, trace: TracebackType | None) -> None:
        self._helper.kill()
        self._waiting.put(None)
        self._threads.shutdown()
        self._helper.close()

    def add(self, scan: Scan) -> None:
        self._waiting.put(sweep_of(scan, self._settings.body_radius_m))

    def finish(self) -> None:
        """Waits for the last pose."""
        self._waiting.put(None)
        self._received.result()

    def tracks(self) -> list[Trajectory]:
        return self._log.tracks()

    def _send(self) -> None:
        while (sweep := self._waiting.get()) is not None:
            self._helper.send(sweep)
        self._helper.send(None)

    def _receive(self) -> None:
        is_last = False
        try:
            while not is_last:
                poses, self.advice, is_last = self._helper.receive()
                self._log.extend(poses)
        finally:
            # After an error, sweeps are still taken from the queue, so that no caller waits.
            self._helper.kill()


class _Steps:
    """It runs in the other process."""

    def __init__(self, settings: OdometrySettings, has_imu: bool) -> None:
        self._settings, self._has_imu = settings, has_imu
        self._odometry: LidarOdometry | None = None

    def __call__(
        self, sweep: Sweep | None
    ) -> tuple[list[TrackedPose], tuple[Diagnostic, ...], bool]:
        odometry = self._odometry = self._odometry or LidarOdometry(self._settings, self._has_imu)
        poses = odometry.finish() if sweep is None else odometry.add_sweep(sweep)
        return poses, odometry.advice, sweep is None
