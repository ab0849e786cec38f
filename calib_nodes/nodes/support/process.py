"""Runs one node until Ctrl-C, and lets it finish its work first."""

import importlib
import os
import signal
import sys
import threading

from calib_nodes.allocator import keep_freed_memory
from calib_nodes.errors import InputError

SPIN_S = 0.2


def main(name: str) -> int:
    # Several nodes share a few cores, where more threads in each would only get in the way.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "OPENCV_FOR_THREADS_NUM"):
        os.environ.setdefault(variable, "1")
    keep_freed_memory()
    # A terminal and ros2 launch each send their own signal, so none may interrupt a save.
    ending = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: ending.set())

    import rclpy
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.signals import SignalHandlerOptions

    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    executor = SingleThreadedExecutor()
    try:
        node = importlib.import_module(f"calib_nodes.nodes.{name}").NODE(name)
        executor.add_node(node)
        for worker in node.workers:
            worker.start()
        crashed = False
        while not ending.is_set() and not crashed:
            executor.spin_once(SPIN_S)
            crashed = not all(worker.is_alive() for worker in node.workers)
        for worker in node.workers:
            worker.stop()
        node.close()
        node.destroy_node()
        return int(crashed)
    except InputError as error:
        print(f"{name}:", " ".join(str(error).splitlines()), file=sys.stderr)
        return 2
    finally:
        # Left to the garbage collector, its guard may be destroyed twice, with a traceback.
        executor.shutdown()
        rclpy.try_shutdown()
