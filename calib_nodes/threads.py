"""A second core: a thread for what numpy and OpenCV do outside Python's lock, or else a process."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from functools import cache, partial
from typing import ParamSpec, TypeVar

from calib_nodes.processes import Helper

Item = TypeVar("Item")
Result = TypeVar("Result")
Arguments = ParamSpec("Arguments")
Queue = Callable[[Callable[[], object]], "Future[object]"]
THREADS, MAX_WAITING = 2, 16

_this_thread = threading.local()


def mapped(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    with ThreadPoolExecutor(THREADS) as threads:
        return list(threads.map(function, items))


@contextmanager
def alongside(with_process: bool = False) -> Iterator[Queue]:
    """Gives a function that queues work for one other thread. Its errors are raised here.

    `with_process`: what that work has `offloaded` runs in a second process.
    """
    waiting: deque[Future[object]] = deque()

    def queue(work: Callable[[], object]) -> "Future[object]":
        finish(leaving=MAX_WAITING)
        waiting.append(thread.submit(work))
        return waiting[-1]

    def finish(leaving: int) -> None:
        while len(waiting) > leaving:
            if not (oldest := waiting.popleft()).cancelled():
                oldest.result()

    def begin() -> None:
        if with_process:
            _this_thread.helper = cache(lambda: ending.enter_context(closing(Helper(_call))))
            _this_thread.ending = ending

    with ExitStack() as ending, ThreadPoolExecutor(1, initializer=begin) as thread:
        _this_thread.queue = queue if with_process else None
        try:
            yield queue
            finish(leaving=0)
        finally:
            _this_thread.queue = None
            thread.shutdown(cancel_futures=True)


def offloaded(
    function: Callable[Arguments, Result], *values: Arguments.args, **named: Arguments.kwargs
) -> Result:
    """Calls a function that has no side effects, in this thread's second process if it has one."""
    if not hasattr(_this_thread, "helper"):
        return function(*values, **named)
    helper = _this_thread.helper()
    helper.send(partial(function, *values, **named))
    result: Result = helper.receive()
    return result


def shared(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """As `mapped`, for a function that could be `offloaded`: a second process takes a share."""
    if (queue := getattr(_this_thread, "queue", None)) is None:
        return mapped(function, items)
    waiting, results = deque(enumerate(items)), dict[int, Result]()

    def work() -> None:
        while True:
            try:
                number, item = waiting.popleft()
            except IndexError:
                return
            results[number] = offloaded(function, item)

    other = queue(work)
    work()
    if not other.cancel():
        other.result()
    return [results[number] for number in sorted(results)]


def end_second_process() -> None:
    """Once the queued work is done, to free its memory. Later work starts another."""

    def end() -> None:
        _this_thread.ending.close()
        _this_thread.helper.cache_clear()

    if (queue := getattr(_this_thread, "queue", None)) is not None:
        queue(end).result()


def _call(work: Callable[[], Result]) -> Result:
    return work()
