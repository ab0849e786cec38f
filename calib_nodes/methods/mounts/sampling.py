"""An even sample of every lidar's returns, small enough to adjust however long the recording."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from calib_nodes.diagnostic import Diagnostic
from calib_nodes.errors import InputError
from calib_nodes.methods.mounts.platform import Platform
from calib_nodes.methods.mounts.settings import MountSettings
from calib_nodes.model.returns import Returns
from calib_nodes.recordings.recording import Recording
from calib_nodes.sensors.frames import Scan

# A recording that is too long is cut into stretches, and those that turn least are left out.
STRETCH_NS = 10 * 10**9
MIN_COVERED_SHARE = 0.5
MIN_SCANS = 10
UNCOVERED = Diagnostic(
    "scans_not_covered", "{} of the {} scans of {} were left out, as {} does not cover them."
)


@dataclass(frozen=True)
class Sample:
    # One for each lidar.
    returns: Sequence[Returns]
    # The number of points in all the scans that the platform's path covers.
    point_count: int
    warnings: tuple[Diagnostic, ...]


def sample_returns(
    recording: Recording,
    platform: Platform,
    time_offsets_s: Mapping[str, float],
    settings: MountSettings,
    path_name: str,
) -> Sample:
    """Reads the recording once. `path_name` is what messages call the platform's path."""
    random = np.random.default_rng(0)
    stretches = _Stretches(platform, settings)
    # Assume 10 scans a second. A faster lidar gives more points, which are thinned at the end.
    scans_kept = min(recording.frame_count, 10 * settings.max_duration_s * len(recording.lidars))
    quota = int(np.ceil(settings.sample_points / max(scans_kept, 1)))
    coverage = _Coverage(platform, path_name)
    point_count = 0
    for scan, covered in scans_on_path(recording, platform, time_offsets_s):
        coverage.add(scan, covered)
        if covered:
            point_count += len(scan.points)
            ranges = np.sqrt(np.einsum("ij,ij->i", scan.points, scan.points))
            usable = np.flatnonzero(
                (ranges > settings.min_range_m) & (ranges < settings.max_range_m)
            )
            if len(usable):
                stretches.add(scan.select(random.choice(usable, min(quota, len(usable)), False)))
    warnings, kept, returns = coverage.check(recording.lidars), stretches.scans(), []
    for lidar in recording.lidars:
        if not (scans := [scan for scan in kept if scan.frame == lidar]):
            raise InputError(
                f"{lidar} has no returns between {settings.min_range_m:g} and "
                f"{settings.max_range_m:g} m: check that its points are in metres"
            )
        returns.append(Returns.of(scans))
    return Sample(thinned(returns, settings.sample_points), point_count, warnings)


def thinned(returns: Sequence[Returns], count: int) -> list[Returns]:
    """A random subset of about `count` returns over all lidars."""
    share, random = count / sum(map(len, returns)), np.random.default_rng(0)
    orders = (random.permutation(len(each))[: int(share * len(each)) + 1] for each in returns)
    return [each.select(np.sort(order)) for each, order in zip(returns, orders, strict=True)]


def scans_on_path(
    recording: Recording, platform: Platform, time_offsets_s: Mapping[str, float]
) -> Iterator[tuple[Scan, bool]]:
    """Each scan, and whether the platform's path covers all of it."""
    for scan in recording.frames():
        if isinstance(scan, Scan):
            span_s = (0, 0) if scan.time_s is None else (scan.time_s.min(), scan.time_s.max())
            offset_s = time_offsets_s.get(scan.frame, 0.0)
            first_ns, last_ns = (scan.stamp_ns + round((s - offset_s) * 1e9) for s in span_s)
            yield scan, platform.covers(first_ns, last_ns)


class _Stretches:
    """Keeps those stretches of the recording in which the platform turns most."""

    def __init__(self, platform: Platform, settings: MountSettings) -> None:
        self._platform = platform
        self._most = max(1, round(settings.max_duration_s * 1e9 / STRETCH_NS))
        self._first_ns: int | None = None
        self._parts: dict[int, list[Scan]] = {}
        self._turning: dict[int, float] = {}

    def add(self, scan: Scan) -> None:
        stamp_ns = scan.stamp_ns
        if self._first_ns is None:
            self._first_ns = stamp_ns
        stretch = max(0, stamp_ns - self._first_ns) // STRETCH_NS
        self._parts.setdefault(stretch, []).append(scan)
        rate = np.linalg.norm(self._platform.speeds(np.array([stamp_ns]))[0, :3])
        self._turning[stretch] = self._turning.get(stretch, 0.0) + float(rate)
        if len(self._parts) > self._most + 1:
            self._drop_dullest(but=stretch)

    def scans(self) -> list[Scan]:
        if len(self._parts) > self._most:
            self._drop_dullest()
        return [scan for scans in self._parts.values() for scan in scans]

    def _drop_dullest(self, but: int | None = None) -> None:
        # Rounded, so that a steady rotor keeps its first stretches, which follow one another.
        del self._parts[min(set(self._parts) - {but}, key=lambda s: (round(self._turning[s]), -s))]


class _Coverage:
    def __init__(self, platform: Platform, path_name: str) -> None:
        self._platform, self._path_name = platform, path_name
        self._stamps_ns: dict[str, list[int]] = {}
        self._covered: Counter[str] = Counter()

    def add(self, scan: Scan, covered: bool) -> None:
        self._stamps_ns.setdefault(scan.frame, []).append(scan.stamp_ns)
        self._covered[scan.frame] += covered

    def check(self, lidars: Sequence[str]) -> tuple[Diagnostic, ...]:
        warnings = []
        for lidar in lidars:
            stamps_ns, covered = self._stamps_ns.get(lidar, []), self._covered[lidar]
            if len(stamps_ns) < MIN_SCANS:
                raise InputError(f"{lidar} has only {len(stamps_ns)} scans: record for longer")
            if covered < MIN_COVERED_SHARE * len(stamps_ns):
                begins, ends = self._platform.path.stamps_ns[[0, -1]] / 1e9
                raise InputError(
                    f"{self._path_name} does not cover the scans, only {covered} of "
                    f"{len(stamps_ns)}: it runs from {begins:.1f} to {ends:.1f} s, and {lidar} "
                    f"from {stamps_ns[0] / 1e9:.1f} to {stamps_ns[-1] / 1e9:.1f} s; give one of "
                    "the same run and clock, or the clocks' time_offset_s in --initial"
                )
            # A scan or two hang over either end of any path.
            if len(stamps_ns) - covered > MIN_SCANS / 2:
                values = (len(stamps_ns) - covered, len(stamps_ns), lidar, self._path_name)
                warnings.append(UNCOVERED.filled(*values).about(lidar))
        return tuple(warnings)
