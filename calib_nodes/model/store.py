"""What is kept of a drive for the adjustment: thinned scans and keyframes, in bounded memory."""

import threading
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from calib_nodes.geometry.poses import invert, lengths, rotation_vector
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.model.keyframes import Keyframe
from calib_nodes.sensors.frames import Scan
from calib_nodes.sensors.imu import ImuSamples

RANGES_M = (0.8, 60.0)
# At most one scan is kept in `SCAN_STEP_S`, as a faster lidar adds little. One in `DENSE_STEP_S` is
# also kept with `DENSE_RETURNS` returns.
SCAN_STEP_S, DENSE_STEP_S, DENSE_RETURNS = 0.07, 0.95, 12_000
# A full-size image is kept only this often: the report shows few, and each may be large.
PICTURE_STEP_S = 4.0
# In a span's `motion`, this many metres count as one radian. Below `STANDING_RAD`, it stands still.
METRES_A_RADIAN, STANDING_RAD = 5.0, 0.03


class Span(NamedTuple):
    """A stretch of one track, on the body's clock."""

    start_ns: int
    end_ns: int
    # The body's rotation plus its travel divided by `METRES_A_RADIAN`, in radians.
    motion: float

    @classmethod
    def of(cls, track: Trajectory, start_ns: int, end_ns: int) -> "Span":
        T = track.at(start_ns + (end_ns - start_ns) // 10 * np.arange(11))
        steps = invert(T[:-1]) @ T[1:]
        turns, travels_m = lengths(rotation_vector(steps[:, :3, :3])), lengths(steps[:, :3, 3])
        return cls(start_ns, end_ns, turns.sum() + travels_m.sum() / METRES_A_RADIAN)

    @property
    def moves(self) -> bool:
        return self.motion > STANDING_RAD

    def holds(self, stamp_ns: float) -> bool:
        return self.start_ns <= stamp_ns < self.end_ns


def cut_spans(tracks: Sequence[Trajectory], span_s: float) -> list[Span]:
    """The spans in which the body moves. A track's first and last may be 50% longer or shorter."""
    spans = []
    for track in tracks:
        first_ns, last_ns = map(int, track.stamps_ns[[0, -1]])
        # Cut at multiples of the step, so that a span does not change while its track grows.
        step_ns = round(span_s * 1e9)
        cuts_ns = range(
            (first_ns + 3 * step_ns // 2) // step_ns * step_ns, last_ns - step_ns // 2, step_ns
        )
        if last_ns - first_ns < step_ns / 3:
            continue
        spans += [Span.of(track, *ends) for ends in pairwise([first_ns, *cuts_ns, last_ns])]
    return [span for span in spans if span.moves]


@dataclass(frozen=True, eq=False)
class Frames:
    """The stored frames by sensor, each list in the order of its stamps."""

    scans: Mapping[str, Sequence[Scan]]
    dense_scans: Mapping[str, Sequence[Scan]]
    keyframes: Mapping[str, Sequence[Keyframe]]
    imus: Mapping[str, ImuSamples] = field(default_factory=dict)


class DriveStore:
    """The stored frames of a drive. It is thread-safe."""

    def __init__(self, scan_returns: int) -> None:
        self._scan_returns, self._lock = scan_returns, threading.Lock()
        self._scans: dict[str, list[Scan]] = defaultdict(list)
        self._dense: dict[str, list[Scan]] = defaultdict(list)
        self._keyframes: dict[str, list[Keyframe]] = defaultdict(list)
        # The 2D lidars whose beams were taken in the opposite order to their stated times.
        self.reversed: Collection[str] = ()
        self._pictured_ns: dict[str, int] = defaultdict(int)
        self._imus: dict[str, ImuSamples] = {}
        # Applied to each frame that is kept. A live node moves the frame's arrays to a file.
        self.stored: Callable[[Any], Any] = lambda frame: frame

    def add_scan(self, scan: Scan) -> None:
        def is_due(kept: Mapping[str, list[Scan]], step_s: float) -> bool:
            own = kept.get(scan.frame)
            return not own or abs(scan.stamp_ns - own[-1].stamp_ns) > step_s * 1e9

        if not is_due(self._scans, SCAN_STEP_S) or not len((dense := in_range(scan)).points):
            return
        sparse = _favouring_far(dense, self._scan_returns)
        with self._lock:
            self._scans[scan.frame].append(self.stored(sparse))
            if is_due(self._dense, DENSE_STEP_S):
                self._dense[scan.frame].append(self.stored(dense))

    def add_keyframe(self, camera: str, keyframe: Keyframe) -> None:
        if abs(keyframe.stamp_ns - self._pictured_ns[camera]) < PICTURE_STEP_S * 1e9:
            keyframe = replace(keyframe, image=None)
        elif keyframe.image is not None:
            self._pictured_ns[camera] = keyframe.stamp_ns
        with self._lock:
            self._keyframes[camera].append(self.stored(keyframe))

    def put_imu(self, samples: ImuSamples) -> None:
        """Replaces an IMU's readings by `samples`, which are all so far, in SI units."""
        with self._lock:
            self._imus[samples.frame] = samples

    def frames(self) -> Frames:
        """A snapshot, which later frames do not change."""
        with self._lock:
            scans, dense = (
                {n: self._timed(own) for n, own in k.items()} for k in (self._scans, self._dense)
            )
            keyframes = {name: own[:] for name, own in self._keyframes.items()}
            return Frames(scans, dense, keyframes, dict(self._imus))

    def _timed(self, scans: Sequence[Scan]) -> list[Scan]:
        return [_reversed(scan) if scan.frame in self.reversed else scan for scan in scans]

    def keep(self, spans: Sequence[Span], lags_s: Mapping[str, float]) -> None:
        """Drops the frames outside `spans`. `lags_s` is each sensor's `t_body - t_sensor`."""

        def is_kept(sensor: str, stamp_ns: int) -> bool:
            return any(span.holds(stamp_ns + 1e9 * lags_s.get(sensor, 0.0)) for span in spans)

        with self._lock:
            for lidar, scans in (*self._scans.items(), *self._dense.items()):
                scans[:] = [scan for scan in scans if is_kept(lidar, scan.middle_ns)]
            for camera, own in self._keyframes.items():
                own[:] = [keyframe for keyframe in own if is_kept(camera, keyframe.stamp_ns)]


def in_range(scan: Scan, count: int = DENSE_RETURNS) -> Scan:
    """About `count` of the scan's returns, without those on the robot and the farthest."""
    scan = scan.sampled(count)
    ranges_m = lengths(scan.points)
    scan = scan.select((ranges_m > RANGES_M[0]) & (ranges_m < RANGES_M[1]))
    return replace(scan, points=scan.points.astype(np.float32))


def _reversed(scan: Scan) -> Scan:
    times_s = scan.time_s
    return (
        scan if times_s is None else replace(scan, time_s=times_s.min() + times_s.max() - times_s)
    )


def _favouring_far(scan: Scan, count: int) -> Scan:
    """Samples with a bias to far returns: most returns are near, but far ones fix the rotation."""
    if len(ranges_m := lengths(scan.points)) <= count:
        return scan
    draws = np.random.default_rng(scan.stamp_ns % 2**32).random(len(ranges_m))
    draws /= np.minimum(ranges_m, 3 * np.median(ranges_m[::5]))
    return scan.select(draws < np.partition(draws, count)[count])
