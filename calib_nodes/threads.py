"""A second core, for work that numpy, scipy and OpenCV do outside Python's lock."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
THREADS, MAX_WAITING = 2, 16


def mapped(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    with ThreadPoolExecutor(THREADS) as threads:
        return list(threads.map(function, items))


@contextmanager
def alongside() -> Iterator[Callable[[Callable[[], object]], None]]:
    """Gives a function that queues work for one other thread. Its errors are raised here."""
    waiting: deque[Future[object]] = deque()

    def queue(work: Callable[[], object]) -> None:
        waiting.append(thread.submit(work))
        if len(waiting) > MAX_WAITING:
            waiting.popleft().result()

    with ThreadPoolExecutor(1) as thread:
        yield queue
        for future in waiting:
            future.result()
