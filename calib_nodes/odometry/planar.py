"""A 2D lidar's odometry: x, y and the heading, with the scan's plane taken to be level.

As for a 3D lidar, a sweep is first placed with the motion that came before it. Once the next is
placed too, it is deskewed and registered again, and only then joins the map.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic
from calib_nodes.geometry.poses import pose, rotation_matrix
from calib_nodes.odometry.planar_map import NOISE_M, Fit, PlanarMap, placed
from calib_nodes.odometry.settings import OdometrySettings
from calib_nodes.odometry.sweep import Sweep
from calib_nodes.odometry.tracks import TrackedPose

MIN_POINTS, MOST_POINTS = 40, 800
# A faster lidar's sweeps add little.
LEAST_STEP_S = 0.07
# A sweep joins the map after this much motion, in which a radian counts as a metre.
KEY_M = 0.2
# How abruptly a base changes its speed, and its rate of turn.
BRAKING_M_S2, SWERVING_RAD_S2 = 1.0, 1.5
# A sweep is lost if less of it meets the map. Along a bare corridor, travel is held this weakly.
MIN_OVERLAP, DEGENERATE_RATIO = 0.3, 0.008
# The beams' times are tested on so many pairs of sweeps, whose turns differ by this.
TESTED_PAIRS, TESTED_RAD = 8, np.radians(1.5)
REVERSED = Diagnostic(
    "scan_times_reversed",
    "The 2D lidar's beams were taken in the opposite order to what its time_increment says, as "
    "when a driver turns a clockwise scan round. Their times were reversed.",
)


@dataclass(eq=False)
class _Placed:
    stamp_ns: int
    points: Array
    time_s: Array
    pose: Array
    # Of the pose, a second.
    rates: Array


class PlanarOdometry:
    def __init__(self, settings: OdometrySettings) -> None:
        self._settings, self._track = settings, -1
        self._recent: list[_Placed] = []
        self._map, self._key = PlanarMap(), np.zeros(3)
        self._placed_count = self._slippery_count = self._lost_count = 0
        # The beams' true times over the stated ones; and the votes for each such gain.
        self.time_gain, self._votes = 1.0, list[float]()
        self._settled: deque[_Placed] = deque(maxlen=10)

    @property
    def counts(self) -> tuple[int, int, int]:
        """Of the sweeps that were placed, that could slide, and that were lost."""
        return self._placed_count, self._slippery_count, self._lost_count

    @property
    def advice(self) -> tuple[Diagnostic, ...]:
        return (REVERSED,) * (self.time_gain < 0)

    def add_sweep(self, sweep: Sweep) -> list[TrackedPose]:
        gap_s = (sweep.stamp_ns - self._recent[-1].stamp_ns) / 1e9 if self._recent else -1
        if len(sweep.points) < MIN_POINTS or 0 <= gap_s < LEAST_STEP_S:
            return []
        some = slice(None, None, -(-len(sweep.points) // MOST_POINTS))
        points, time_s = sweep.points[some] @ np.array([1, 1j, 0]), sweep.time_s[some].astype(float)
        new = _Placed(sweep.stamp_ns, points, time_s, np.zeros(3), np.zeros(3))
        if not 0 < gap_s <= self._settings.max_gap_s:
            return self._restart(new)
        found = self._first_fit(new, gap_s)
        if found.overlap < MIN_OVERLAP:
            self._lost_count += 1
            return self._restart(new)
        self._placed_count += 1
        self._slippery_count += found.information_ratio < DEGENERATE_RATIO
        new.pose, self._recent = found.pose, [*self._recent[-2:], new]
        poses, before = [self._settle(self._recent[-2])], self.time_gain
        self._test_times(self._recent[-2])
        # The map was made under the wrong times.
        return poses if self.time_gain == before else poses + self._restart(new)

    def finish(self) -> list[TrackedPose]:
        last = [self._settle(self._recent[-1])] if len(self._recent) > 1 else []
        self._recent = []
        return last

    def _restart(self, new: _Placed) -> list[TrackedPose]:
        last = self.finish()
        self._track, self._recent, self._key = self._track + 1, [new], np.zeros(3)
        self._map, new.pose = PlanarMap([new.points]), np.zeros(3)
        self._settled.clear()
        return last

    def _first_fit(self, new: _Placed, gap_s: float) -> Fit:
        """From the motion so far. If that fits worse than it should, from other turns too."""
        earlier = self._recent[-2:]
        guess, points = _poses(earlier, new, np.zeros(1))[:, 0], self._deskewed(new, earlier)
        # At a track's start the speed is not known, and may have built up over a second.
        change_s = gap_s if len(earlier) > 1 else 1.0
        swerve = SWERVING_RAD_S2 * change_s * gap_s
        off_m = BRAKING_M_S2 * change_s * gap_s + swerve * np.median(np.abs(points))
        found = self._map.register(points, guess, max(off_m / 2, NOISE_M))
        if found.overlap > (1 + MIN_OVERLAP) / 2:
            return found
        turned = (guess + np.array([0, 0, way * swerve]) for way in (-2, 2))
        others = [self._map.register(points, each, max(off_m, NOISE_M)) for each in turned]
        return max([found, *others], key=lambda fit: fit.overlap)

    def _settle(self, own: _Placed) -> TrackedPose:
        points = self._deskewed(own, self._recent)
        if own is self._recent[0]:
            # A track's first sweep is the map, and only now is its own motion known.
            self._map = PlanarMap([points])
        else:
            own.pose = self._map.register(points, own.pose).pose
        if np.linalg.norm(own.pose - self._key) > KEY_M:
            self._key = own.pose
            self._map.insert(placed(own.pose, points))
        own.rates = np.diff(_poses(self._recent, own, np.array([-0.5, 0.5])))[:, 0]
        x, y, heading = own.pose
        T_world_lidar = pose(rotation_matrix([0, 0, heading]), [x, y, 0])
        return TrackedPose(own.stamp_ns, self._track, T_world_lidar)

    def _deskewed(self, own: _Placed, around: Sequence[_Placed]) -> Array:
        poses = _poses(around, own, np.append(self.time_gain * own.time_s, 0.0))
        return _in_frame(poses[:, -1], placed(poses[:, :-1], own.points))

    def _test_times(self, own: _Placed) -> None:
        """Two sweeps at different rates of turn match only under the beams' true times."""
        if len(self._votes) == TESTED_PAIRS:
            return
        self._settled.append(own)
        other = max(self._settled, key=lambda each: abs(each.rates[2] - own.rates[2]))
        if abs(other.rates[2] - own.rates[2]) * np.ptp(own.time_s) < TESTED_RAD:
            return

        def overlap(gain: float) -> float:
            first, second = (
                placed(each.pose[:, None] + np.outer(each.rates, gain * each.time_s), each.points)
                for each in (other, own)
            )
            found = PlanarMap([first]).register(_in_frame(own.pose, second), own.pose, 4 * NOISE_M)
            return found.overlap

        self._votes.append(max((1.0, 0.0, -1.0), key=overlap))
        if len(self._votes) == TESTED_PAIRS:
            gain = max(set(self._votes), key=self._votes.count)
            self.time_gain = gain if self._votes.count(gain) >= 0.75 * TESTED_PAIRS else 1.0


def _poses(known: Sequence[_Placed], own: _Placed, times_s: Array) -> Array:
    """(3, n): at these times from a sweep's stamp, on the polynomial through the known ones."""
    known_s = np.array([each.stamp_ns - own.stamp_ns for each in known]) / 1e9
    terms = np.linalg.solve(np.vander(known_s), [each.pose for each in known])
    return (np.vander(times_s, len(known)) @ terms).T


def _in_frame(of: Array, points: Array) -> Array:
    return (points - of[0] - 1j * of[1]) * np.exp(-1j * of[2])
