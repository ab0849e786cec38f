"""A thread that does a node's work, behind queues that drop their oldest."""

import threading
import time
from collections import Counter, deque
from collections.abc import Callable
from itertools import count

from calib_nodes.allocator import release_freed_memory
from calib_nodes.errors import InputError

Job = Callable[[], object]
# A job that takes this long is a solve, and leaves far more memory behind than a frame needs.
SOLVE_S = 0.25
# The intake releases the GIL in each OpenCV call.
# A short switch interval lets it get the GIL back from a solve quickly.
SWITCH_S = 0.002


class Worker(threading.Thread):
    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.dropped: Counter[str] = Counter()
        # By queue, what was wrong with the last thing in it.
        self.faults: dict[str, str] = {}
        self._queues: dict[str, deque[tuple[int, Job]]] = {}
        self._numbers = count()
        self._changed = threading.Condition()
        self._stopping = False
        # The queue of the job in hand, and when that began.
        self._running: tuple[str, float] | None = None

    @property
    def is_solving(self) -> bool:
        running = self._running
        return running is not None and time.monotonic() - running[1] > SOLVE_S

    def has(self, *queues: str) -> bool:
        """Whether a job of one of these is waiting or in hand."""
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
        """What is waiting is still done, so that Ctrl-C loses nothing."""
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
