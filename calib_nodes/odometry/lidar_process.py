"""Lidar odometry in a process of its own, as small_gicp holds Python's lock while it works."""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from types import TracebackType
from typing import IO, cast

from calib_nodes.allocator import keep_freed_memory
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.odometry.lidar import LidarOdometry
from calib_nodes.odometry.settings import OdometrySettings
from calib_nodes.odometry.sweep import Sweep, sweep_of
from calib_nodes.odometry.tracks import TrackedPose, TrackLog
from calib_nodes.sensors.frames import Scan

WAITING_SWEEPS = 40
ENVIRONMENT = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
# The process imports what this one would, and no file that happens to lie in the current folder.
START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


class LidarProcess:
    """Not multiprocessing, which would run a calling script's top level again."""

    def __init__(self, settings: OdometrySettings) -> None:
        self._settings, self._log = settings, TrackLog()
        self.advice: tuple[str, ...] = ()
        self._process = subprocess.Popen(
            [sys.executable, "-c", START, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **ENVIRONMENT},
            # Ctrl-C is for this process, which then ends the other.
            start_new_session=True,
        )
        self._waiting: queue.Queue[Sweep | OdometrySettings | None] = queue.Queue(WAITING_SWEEPS)
        self._waiting.put(settings)
        threading.Thread(target=self._send, daemon=True).start()
        self._receiver = threading.Thread(target=self._receive, daemon=True)
        self._receiver.start()

    def __enter__(self) -> "LidarProcess":
        return self

    def __exit__(self, kind: type | None, error: object, trace: TracebackType | None) -> None:
        self._process.kill()
        self._waiting.put(None)
        self._process.wait()
        self._receiver.join()
        cast(IO[bytes], self._process.stdout).close()

    def add(self, scan: Scan) -> None:
        self._waiting.put(sweep_of(scan, self._settings.body_radius_m))

    def finish(self) -> None:
        """Waits for the last pose."""
        self._waiting.put(None)
        self._receiver.join()
        if code := self._process.wait():
            raise RuntimeError(f"the lidar's odometry ended with code {code}")

    def tracks(self) -> list[Trajectory]:
        return self._log.tracks()

    def _receive(self) -> None:
        with suppress(EOFError, pickle.UnpicklingError):
            while True:
                poses, self.advice = pickle.load(cast(IO[bytes], self._process.stdout))
                self._log.extend(poses)

    def _send(self) -> None:
        pipe = cast(IO[bytes], self._process.stdin)
        # If the process has died, the queue is still emptied, so that no caller waits for ever.
        while (item := self._waiting.get()) is not None:
            with suppress(OSError):
                pickle.dump(item, pipe, pickle.HIGHEST_PROTOCOL)
        with suppress(OSError):
            pipe.close()


def serve() -> None:
    keep_freed_memory()
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    # small_gicp prints its warnings on standard output.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    odometry = LidarOdometry(pickle.load(sys.stdin.buffer))

    def answer(poses: list[TrackedPose]) -> None:
        pickle.dump((poses, odometry.advice), answers)
        answers.flush()

    with answers:
        with suppress(EOFError, pickle.UnpicklingError):
            while True:
                answer(odometry.add_sweep(pickle.load(sys.stdin.buffer)))
        answer(odometry.finish())
