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
THREADS, MAX_WAITING = 2, 32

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
        if len(waiting) >= MAX_WAITING:
            waiting.popleft().result()
        waiting.append(thread.submit(work))
        return waiting[-1]

    def begin() -> None:
        if with_process:
            _this_thread.helper = cache(lambda: ending.enter_context(closing(Helper(_call))))

    with ExitStack() as ending, ThreadPoolExecutor(1, initializer=begin) as thread:
        try:
            yield queue
            for future in waiting:
                future.result()
        finally:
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


def _call(work: Callable[[], Result]) -> Result:
    return work()
