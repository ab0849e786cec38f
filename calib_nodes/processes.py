"""A second Python process, for work that holds the GIL.

It does not use `multiprocessing`, which would run a calling script's top level again.
"""

import fcntl
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any, cast

from calib_nodes.allocator import keep_freed_memory

ENVIRONMENT = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
# The process imports what this one would, and no file that happens to lie in the current folder.
START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
# Large enough for a whole scan to pass in one write.
PIPE_BYTES = 1 << 20
ENDED = (EOFError, pickle.UnpicklingError)


class Helper:
    """A process that calls `function` for each `send`. `receive` gives the results in order."""

    def __init__(self, function: Callable[..., object]) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-c", START, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **ENVIRONMENT},
            # Ctrl-C is for this process, which then ends the other.
            start_new_session=True,
        )
        self._requests = cast(IO[bytes], self._process.stdin)
        self._answers = cast(IO[bytes], self._process.stdout)
        with suppress(AttributeError, OSError):  # Not Linux, or not allowed.
            fcntl.fcntl(self._requests, fcntl.F_SETPIPE_SZ, PIPE_BYTES)
        self._write(function)

    def send(self, *arguments: object) -> None:
        self._write(arguments)

    def receive(self) -> Any:
        """Raises what the function raised."""
        try:
            result, error = pickle.load(self._answers)
        except ENDED:
            raise RuntimeError(f"a helper process ended with code {self._process.wait()}") from None
        if error is not None:
            raise error
        return result

    def kill(self) -> None:
        """End the process. Any thread that is blocked on it is released."""
        self._process.kill()
        self._process.wait()

    def close(self) -> None:
        self.kill()
        self._answers.close()
        with suppress(OSError):
            self._requests.close()

    def _write(self, item: object) -> None:
        # If the process has died, `receive` says so.
        with suppress(OSError):
            pickle.dump(item, self._requests, pickle.HIGHEST_PROTOCOL)
            self._requests.flush()


def serve() -> None:
    keep_freed_memory()
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    # small_gicp prints its warnings on standard output.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    with answers, suppress(*ENDED):
        function = pickle.load(sys.stdin.buffer)
        while True:
            arguments = pickle.load(sys.stdin.buffer)
            answer: tuple[object, Exception | None]
            try:
                answer = function(*arguments), None
            except Exception as error:
                answer = None, error
            pickle.dump(answer, answers, pickle.HIGHEST_PROTOCOL)
            answers.flush()
