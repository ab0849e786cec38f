"""One setting of the C allocator, for the processes that we own."""

import ctypes
from contextlib import suppress

GLIBC_TOP_PAD = -2
KEPT_BYTES = 32 << 20


def keep_freed_memory() -> None:
    """Or glibc hands each frame's arrays back to the system, only to fault them in again."""
    with suppress(AttributeError, OSError, TypeError):  # Another C library.
        ctypes.CDLL(None).mallopt(GLIBC_TOP_PAD, KEPT_BYTES)
