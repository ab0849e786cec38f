"""Keeps frames in mapped temporary files, so that they take memory only while they are read.

A live run adjusts each segment once, and reads its frames again only if the estimate moves far or
a fault is found. Until then the kernel may write them to disk.
"""

import mmap
import os
import tempfile
import threading
from contextlib import suppress
from dataclasses import fields, is_dataclass, replace
from typing import Any
from weakref import WeakSet, finalize

import numpy as np

from calib_nodes.arrays import Array

# A file is freed with the last array in it, so it should hold only a few seconds of frames.
FILE_BYTES = 16 << 20
LEAST_BYTES, ALIGNMENT_BYTES = 1024, 64


class Pages:
    """Thread-safe. The files have no name, so a killed process leaves nothing behind."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._maps: WeakSet[mmap.mmap] = WeakSet()
        # The file that is being filled: its descriptor and map, and the bytes used.
        self._latest: tuple[int, mmap.mmap] | None = None
        self._used = 0

    def paged(self, value: Any) -> Any:
        """An equal array or dataclass whose large arrays are in a file.

        If the disk is full or read-only, they stay in memory.
        """
        if isinstance(value, np.ndarray) and value.nbytes >= LEAST_BYTES:
            with self._lock, suppress(OSError):
                return self._written(value)
        if not is_dataclass(value) or isinstance(value, type):
            return value
        parts = {field.name: getattr(value, field.name) for field in fields(value)}
        moved = {name: new for name, old in parts.items() if (new := self.paged(old)) is not old}
        return replace(value, **moved) if moved else value

    def release(self) -> None:
        """Removes the pages that were read from the process's memory. The arrays stay valid."""
        with self._lock:
            for each in self._maps:
                each.madvise(mmap.MADV_DONTNEED)

    def _written(self, array: Array) -> Array:
        if self._latest is None or self._used + array.nbytes > len(self._latest[1]):
            file = tempfile.TemporaryFile()  # noqa: SIM115
            file.truncate(max(array.nbytes, FILE_BYTES))
            content = mmap.mmap(file.fileno(), 0)
            finalize(content, file.close)
            self._maps.add(content)
            self._latest, self._used = (file.fileno(), content), 0
        (descriptor, content), offset = self._latest, self._used
        # A write through the map would end the process with SIGBUS if the disk were full.
        if os.pwrite(descriptor, array.tobytes(), offset) < array.nbytes:
            return array
        self._used += array.nbytes + -array.nbytes % ALIGNMENT_BYTES
        return np.frombuffer(content, array.dtype, array.size, offset).reshape(array.shape)
