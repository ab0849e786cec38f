"""Ends the process after a delay, even if native code is stuck while it holds the GIL.

A Python thread or signal handler could not run then, so a POSIX timer calls `_exit` itself.
"""

import ctypes
import sys
import time
from contextlib import suppress

SIGEV_THREAD = 2


class _Event(ctypes.Structure):
    """Linux's `struct sigevent`."""

    _fields_ = (
        ("value", ctypes.c_long),
        ("signal", ctypes.c_int),
        ("notify", ctypes.c_int),
        ("function", ctypes.c_void_p),
        ("rest", ctypes.c_byte * 48),
    )


def exit_after(seconds: int, code: int) -> None:
    """Does nothing on other systems than Linux."""
    if sys.platform != "linux":
        return
    with suppress(AttributeError, OSError):
        sys.stdout.flush()
        libc, timer = ctypes.CDLL(None), ctypes.c_void_p()
        event = _Event(code, 0, SIGEV_THREAD, ctypes.cast(libc._exit, ctypes.c_void_p))
        if libc.timer_create(time.CLOCK_MONOTONIC, ctypes.byref(event), ctypes.byref(timer)) == 0:
            # A `struct itimerspec`: the interval, then the delay, each in seconds and nanoseconds.
            libc.timer_settime(timer, 0, (ctypes.c_long * 4)(0, 0, seconds, 0), None)
