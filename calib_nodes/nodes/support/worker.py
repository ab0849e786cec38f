"""A thread that runs a node's jobs. Each queue is bounded, and drops its oldest job when full."""

import threading
import time
from collections import Counter, deque
from collections.abc import Callable
from itertools import count

from calib_nodes.allocator import release_freed_memory
from calib_nodes.errors import InputError

Job = Callable[[], object]
# A job that takes this long counts as a solve, and its freed memory is returned to the system.
SOLVE_S = 0.25
# The intake releases the GIL in each OpenCV call.
# A short switch interval lets it get the GIL back from a solve quickly.
SWITCH_S = 0.002


class Worker(threading.Thread):
    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.dropped: Counter[str] = Counter()
        # For each queue, the input error of its last job, if any.
        self.faults: dict[str, str] = {}
        self._queues: dict[str, deque[tuple[int, Job]]] = {}
        self._numbers = count()
        self._changed = threading.Condition()
        self._stopping = False
        # The running job's queue and start time.
        self._running: tuple[str, float] | None = None

    @property
    def is_solving(self) -> bool:
        running = self._running
        return running is not None and time.monotonic() - running[1] > SOLVE_S

    def has(self, *queues: str) -> bool:
        """Whether a job from one of these queues is waiting or running."""
        with self._changed:
            in_hand = self._running is not None and self._running[0] in queues
            return in_hand or any(self._queues.get(queue) for queue in queues)

    def submit(self, queue: str, job: Job, depth: int = 1) -> None:
        with self._changed:
            waiting = self._queues.setdefault(queue, deque(maxlen=depth))
            self.dropped[queue] += len(waiting) == waiting.maxlen
            waiting.append((next(self._numbers), job))
            self._changed.notify()

    def stop(self) -> None:
        """Runs the waiting jobs first, so that Ctrl-C loses nothing."""
        with self._changed:
            self._stopping = True
            self._changed.notify()
        self.join()

    def run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._stopping or any(self._queues.values()))
                firsts = [
                    (waiting[0][0], name) for name, waiting in self._queues.items() if waiting
                ]
                if not firsts:
                    return
                name = min(firsts)[1]
                job = self._queues[name].popleft()[1]
                self._running = (name, time.monotonic())
            try:
                job()
                self.faults.pop(name, None)
            except InputError as error:
                self.faults[name] = str(error)
            if self.is_solving:
                release_freed_memory()
            self._running = None
