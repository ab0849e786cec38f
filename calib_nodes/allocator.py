"""One setting of the C allocator, for the processes that we own."""

import ctypes
from contextlib import suppress

GLIBC_TOP_PAD, GLIBC_MMAP_THRESHOLD = -2, -3
KEPT_BYTES = 32 << 20


def keep_freed_memory() -> None:
    """Or glibc hands each frame's arrays back to the system, only to fault them in again."""
    with suppress(AttributeError, OSError, TypeError):  # Another C library.
        for option in (GLIBC_TOP_PAD, GLIBC_MMAP_THRESHOLD):
            ctypes.CDLL(None).mallopt(option, KEPT_BYTES)
