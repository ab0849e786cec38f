"""Joins the clouds of a lidar that sends each turn in parts."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.sensors.frames import Scan

SECTORS, SAMPLE_POINTS = 180, 4000
# A single cloud is a whole turn if it covers WHOLE_SHARE of all azimuths. Parts make a whole turn
# once they cover JOINED_SHARE together.
WHOLE_SHARE, JOINED_SHARE = 0.8, 0.97
# Two clouds look the same way if they share this much of the narrower one's azimuths.
SAME_WAY_SHARE = 0.5
LONGEST_TURN_NS = 250_000_000


class TurnJoiner:
    """Parts of a turn look in different directions. A narrow lidar's clouds all look one way."""

    def __init__(self, stamp_share: float) -> None:
        """`stamp_share` is the fraction of the sweep at which a cloud with no times is stamped."""
        self._stamp_share = stamp_share
        self._parts: list[Scan] = []
        self._covered = np.zeros(SECTORS, bool)
        self._latest: Array | None = None
        self.has_joined = False

    def add(self, scan: Scan) -> list[Scan]:
        """The turns that are complete. A narrow lidar's first cloud waits for its second."""
        before, sectors = self._latest, _sectors(scan)
        self._latest = sectors
        is_narrow = not self.has_joined and before is not None and _look_alike(before, sectors)
        if is_narrow or sectors.mean() > WHOLE_SHARE:
            return [*self.finish(), scan]
        is_next = (
            bool(self._parts) and 0 <= scan.stamp_ns - self._parts[0].stamp_ns < LONGEST_TURN_NS
        )
        done = [] if is_next and not _look_alike(self._covered, sectors) else self.finish()
        self._parts.append(scan)
        self._covered |= sectors
        return done + self.finish() if self._covered.mean() > JOINED_SHARE else done

    def finish(self) -> list[Scan]:
        parts, self._parts, self._covered = self._parts, [], np.zeros(SECTORS, bool)
        if len(parts) < 2:
            return parts
        self.has_joined = True
        return [_joined(parts, self._stamp_share)]


def _sectors(scan: Scan) -> Array:
    x, y, _ = scan.sampled(SAMPLE_POINTS).points.T
    numbers = np.floor(np.arctan2(y, x) / (2 * np.pi) * SECTORS).astype(int) % SECTORS
    return np.bincount(numbers, minlength=SECTORS) > 0


def _look_alike(ours: Array, theirs: Array) -> bool:
    return bool((ours & theirs).sum() > SAME_WAY_SHARE * min(ours.sum(), theirs.sum()))


def _joined(parts: Sequence[Scan], stamp_share: float) -> Scan:
    def whole(values: Sequence[Array | None]) -> Array | None:
        known = [each for each in values if each is not None]
        return np.concatenate(known) if len(known) == len(parts) else None

    first_ns, last_ns = parts[0].stamp_ns, parts[-1].stamp_ns
    stamp_ns = first_ns + round(stamp_share * (last_ns - first_ns))
    times = [None if p.time_s is None else p.time_s + (p.stamp_ns - stamp_ns) / 1e9 for p in parts]
    return replace(
        parts[-1],
        stamp_ns=stamp_ns,
        points=np.concatenate([part.points for part in parts]),
        intensity=whole([part.intensity for part in parts]),
        ring=whole([part.ring for part in parts]),
        time_s=whole(times),
    )
