"""Runs one node until Ctrl-C, and lets it finish its work first."""

import importlib
import os
import signal
import sys
import time
import traceback
from typing import Any

from calib_nodes.allocator import keep_freed_memory
from calib_nodes.errors import InputError

REPLY_S = 1.0
# Enough for a few frames. It is kept small, as every node has its own.
KEPT_MB = 6
# The suite works without these.
OPTIONAL = ("click_window", "overlay", "web")


class _Flag:
    """Unlike `threading.Event`, it takes no lock, so a signal handler can safely set it.

    A second signal can interrupt the first one's handler, and would wait for that lock for ever.
    """

    _is_set = False

    def set(self) -> None:
        self._is_set = True

    def is_set(self) -> bool:
        return self._is_set


def main(name: str) -> int:
    # Several nodes share a few cores, where more threads in each would only get in the way.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "OPENCV_FOR_THREADS_NUM"):
        os.environ.setdefault(variable, "1")
    keep_freed_memory(KEPT_MB)
    # A terminal and ros2 launch each send their own signal, so none may interrupt a save.
    ending = _Flag()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: ending.set())

    import rclpy
    from rclpy.signals import SignalHandlerOptions

    from calib_nodes.nodes.support.abort import abort_launch, on_abort

    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    try:
        try:
            node = importlib.import_module(f"calib_nodes.nodes.{name}").NODE(name)
        except Exception as error:
            code = _report(name, error)
            if name not in OPTIONAL:
                abort_launch(name, ending.is_set)
            return code
        on_abort(node, ending.set)
        return _run(node, ending)
    except InputError as error:
        return _report(name, error)
    finally:
        rclpy.try_shutdown()


def _run(node: Any, ending: _Flag) -> int:
    from rclpy.executors import SingleThreadedExecutor

    executor = SingleThreadedExecutor()
    try:
        executor.add_node(node)
        for worker in node.workers:
            worker.start()
        crashed = False
        while not ending.is_set() and not crashed:
            # The heartbeat ends each wait. A timeout would make a new timer for every message.
            executor.spin_once()
            crashed = not all(worker.is_alive() for worker in node.workers)
        node.is_ending = True
        for worker in node.workers:
            worker.stop()
        deadline = time.monotonic() + REPLY_S
        while node.open_requests and time.monotonic() < deadline:
            executor.spin_once(0.0)
        node.close()
        node.destroy_node()
        return int(crashed)
    finally:
        # Left to the garbage collector, its guard may be destroyed twice, with a traceback.
        # With no limit, Humble's would wait for ever on a request that a crashed worker left open.
        executor.shutdown(timeout_sec=0.0)


def _report(name: str, error: Exception) -> int:
    if isinstance(error, ModuleNotFoundError):
        error = InputError(
            f"{sys.executable} has no module {error.name}: activate the environment that holds it, "
            "as docs/install.md says"
        )
    if not isinstance(error, InputError):
        traceback.print_exception(error)
        return 1
    print(f"{name}:", " ".join(str(error).splitlines()), file=sys.stderr, flush=True)
    return 2
