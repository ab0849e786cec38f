"""Runs one node until Ctrl-C, and lets it finish its work first."""

import gc
import importlib
import os
import signal
import sys
import time
import traceback
from typing import Any

from calib_nodes.allocator import keep_freed_memory, release_freed_memory
from calib_nodes.errors import InputError
from calib_nodes.nodes.support.deadline import exit_after

REPLY_S = 1.0
# The time that the middleware gets to shut down. After 5 s, ros2 launch sends another signal.
SHUTDOWN_S = 4
# The freed memory that a node keeps for reuse. It is enough for a few frames.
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
    # Several nodes share a few cores, so more threads in each would only compete.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "OPENCV_FOR_THREADS_NUM"):
        os.environ.setdefault(variable, "1")
    keep_freed_memory(KEPT_MB)
    # The terminal and ros2 launch each send a signal. A handler only sets a flag, so that the
    # second signal cannot interrupt the final save.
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
        # The imported modules live for ever, so later garbage collections need not scan them.
        gc.collect()
        gc.freeze()
        release_freed_memory()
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
            # The heartbeat's timer ends each wait. A timeout would create a timer for every
            # message.
            executor.spin_once()
            crashed = not all(worker.is_alive() for worker in node.workers)
        node.is_ending = True
        for worker in node.workers:
            worker.stop()
        deadline = time.monotonic() + REPLY_S
        while node.open_requests and time.monotonic() < deadline:
            executor.spin_once(0.0)
        node.close()
        # Everything is saved by now. The middleware can hang while it deletes the node.
        exit_after(SHUTDOWN_S, int(crashed))
        node.destroy_node()
        return int(crashed)
    finally:
        # If left to the garbage collector, the executor's guard condition may be destroyed twice.
        # Without a timeout, Humble's executor would wait for ever for a crashed worker's request.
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
