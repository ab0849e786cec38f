"""Standard output whose failure does not stop a command before it has saved."""

import os
from contextlib import suppress
from typing import Any, TextIO


class GuardedOutput:
    """Keeps the first error in writing, for the end of the command, and writes no more."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self.error: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            if self.error is None:
                self._stream.write(text)
        except UnicodeEncodeError:
            self.write(text.encode(self._stream.encoding, "replace").decode(self._stream.encoding))
        except OSError as error:
            self._give_up(error)
        return len(text)

    def flush(self) -> None:
        try:
            self._stream.flush()
        except OSError as error:
            self._give_up(error)

    def _give_up(self, error: OSError) -> None:
        self.error = self.error or error
        # Python would try once more as it closes the stream, and print a traceback.
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())
