"""Tunes glibc's allocator in the processes that we own. Does nothing with other C libraries."""

import ctypes
from contextlib import suppress

GLIBC_TOP_PAD, GLIBC_MMAP_THRESHOLD, GLIBC_ARENA_MAX = -2, -3, -8


def keep_freed_memory(megabytes: int = 32) -> None:
    """Stop glibc from returning each frame's arrays to the system, only to fault them in again."""
    _call("mallopt", GLIBC_TOP_PAD, megabytes << 20)
    _call("mallopt", GLIBC_MMAP_THRESHOLD, megabytes << 20)
    # Use one arena. Otherwise each thread keeps its own freed memory, which no other can use.
    _call("mallopt", GLIBC_ARENA_MAX, 1)


def release_freed_memory() -> None:
    _call("malloc_trim", 0)


def _call(name: str, *arguments: int) -> None:
    with suppress(AttributeError, OSError, TypeError):
        getattr(ctypes.CDLL(None), name)(*arguments)
