"""Uses a second core for numpy and OpenCV work, which releases the GIL."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
THREADS = 2


def mapped(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    # On one core a second thread gains no time, and holds a second item's arrays in memory.
    if hasattr(os, "sched_getaffinity") and len(os.sched_getaffinity(0)) == 1:
        return list(map(function, items))
    with ThreadPoolExecutor(THREADS) as threads:
        return list(threads.map(function, items))
