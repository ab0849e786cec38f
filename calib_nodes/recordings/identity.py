"""When an input was recorded, and a fingerprint by which to know it again."""

import hashlib
import os
from collections.abc import Iterator, Sequence
from datetime import datetime, timezone
from pathlib import Path

from calib_nodes.recordings.bag import bag_files
from calib_nodes.recordings.recording import Recording

# A simulator's clock, or one that counts from power-on, lies outside these.
YEAR_2000_NS, YEAR_2200_NS = 946_684_800 * 10**9, 7_258_118_400 * 10**9
# A larger input is sampled, in blocks that are spread evenly over each file.
READ_BYTES, BLOCK_BYTES = 256 << 20, 64 << 10
HEX_DIGITS, MAX_DEPTH = 16, 4
RESULT_MARK = "report.html"


def date_of(stamp_ns: int) -> str:
    """ISO 8601, in UTC. Empty for a stamp that is no date."""
    if not YEAR_2000_NS <= stamp_ns < YEAR_2200_NS:
        return ""
    return datetime.fromtimestamp(stamp_ns // 10**9, timezone.utc).strftime("%Y-%m-%dT%H:%M:%SZ")


def recorded_at(recording: Recording) -> str:
    """By the recorder's clock, or else by the first frame's stamp."""
    first = next(iter(recording.frames()), None)
    return "" if first is None else date_of(first.arrival_ns or 0) or date_of(first.stamp_ns)


def fingerprint(inputs: Sequence[Path]) -> str:
    """Of the files' contents, so a copy under another name has the same. Empty for a pipe."""
    try:
        files = [file for path in inputs for file in _files(Path(path), MAX_DEPTH)]
        sizes = [file.stat().st_size for file in files]
        stride = BLOCK_BYTES * max(-(-sum(sizes) // READ_BYTES), 1)
        digest = hashlib.sha256()
        for file, size in zip(files, sizes, strict=True):
            digest.update(size.to_bytes(8, "big"))
            with file.open("rb") as content:
                for place in range(0, size, stride):
                    content.seek(place)
                    digest.update(content.read(BLOCK_BYTES))
    except OSError:
        # The run has finished, so give up the fingerprint sooner than lose its result.
        return ""
    return digest.hexdigest()[:HEX_DIGITS] if files else ""


def _files(path: Path, depth: int) -> Iterator[Path]:
    """Less hidden files, and results that were saved inside the input."""
    if not os.access(path, os.R_OK):
        return
    if path.name == "metadata.yaml" and (bag := bag_files(path.parent)):
        yield from bag
    elif path.is_file():
        yield path
    elif path.is_dir() and (bag := bag_files(path)):
        yield from bag
    elif path.is_dir() and depth and os.access(path, os.X_OK):
        for entry in sorted(path.iterdir()):
            if not entry.name.startswith(".") and not os.access(entry / RESULT_MARK, os.F_OK):
                yield from _files(entry, depth - 1)
