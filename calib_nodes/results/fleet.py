"""The spread of many robots' results, and the robots that stand out from it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import difference
from calib_nodes.methods.scene.settings import CheckSettings
from calib_nodes.results.differences import (
    ALLOWED_SIGMAS,
    AxisDifference,
    Differences,
    judged_axes,
    least_limits,
    unmeasured,
)
from calib_nodes.results.stated_poses import Pair, Result
from calib_nodes.results.tolerances import WAIVED, Tolerances
from calib_nodes.rig.estimate import AXES

# The chance that any axis of any robot stands out, in a fleet whose scatter is normal.
FALSE_ALARMS = 0.01
MIN_ROBOTS, MAD_TO_SIGMA = 3, 1.4826
TOO_FEW = "Fewer than {} results include {}: too few to tell which robot stands out."
SAME_INPUT = "{} come from the same recording."


@dataclass(frozen=True)
class Spread:
    """Of one axis over the robots that determine it, in radians or metres."""

    sensor: str
    axis: str
    robots: int
    deviation: float
    # From the median robot.
    least: float
    most: float


def compare_fleet(
    robots: Sequence[Result], tolerances: Tolerances, settings: CheckSettings
) -> tuple[Differences, tuple[Spread, ...]]:
    """Each difference is a robot less the fleet's median."""
    counts = Counter(pair for robot in robots for pair in robot.pairs)
    pairs = list({pair.sensor: pair for pair, _ in counts.most_common()[::-1]}.values())[::-1]
    axes, spreads, objections = list[AxisDifference](), list[Spread](), list[str]()
    for pair in pairs:
        stated = tolerances.of(pair.sensor)
        poses = {robot.label: pose for robot in robots if (pose := robot.pose(pair))}
        if set(stated) != {WAIVED}:
            objections += _shortages(pair, [robot.label for robot in robots], list(poses))
        reference = _central([pose.T_target_source for pose in poses.values()])
        gaps = np.array([difference(pose.T_target_source, reference) for pose in poses.values()])
        sigmas = np.array([pose.sigmas for pose in poses.values()])
        allowed = np.tile(least_limits(settings), (len(poses), 1))
        for k in np.flatnonzero(np.isfinite(sigmas).any(axis=0)):
            known = np.isfinite(sigmas[:, k])
            gaps[:, k] -= np.median(gaps[known, k])
            own = gaps[known, k]
            reach = _reach(own, allowed[0, k], len(robots) * len(pairs) * len(AXES))
            reach = np.maximum(reach, ALLOWED_SIGMAS * sigmas[known, k])
            allowed[known, k] = np.maximum(allowed[known, k], reach)
            deviation = float(own.std(ddof=1)) if len(own) > 1 else 0.0
            spreads.append(Spread(pair.sensor, AXES[k], len(own), deviation, own.min(), own.max()))
        for label, *row in zip(poses, gaps, sigmas, allowed, strict=True):
            axes += judged_axes(label, pair, row[0], row[1], stated, row[2])
    objections += unmeasured(tolerances, {pair.sensor for pair in pairs})
    objections += [f"{robot.label}: {robot.objection}" for robot in robots if robot.objection]
    return Differences(tuple(axes), tuple(objections), repeated_inputs(robots)), tuple(spreads)


def repeated_inputs(robots: Sequence[Result]) -> tuple[str, ...]:
    labels: dict[str, list[str]] = {}
    for robot in robots:
        labels.setdefault(robot.calibration.fingerprint, []).append(robot.label)
    same = (own for fingerprint, own in labels.items() if fingerprint and len(own) > 1)
    return tuple(SAME_INPUT.format(" and ".join(own)) for own in same)


def _shortages(pair: Pair, robots: Sequence[str], having: Sequence[str]) -> list[str]:
    if len(having) < MIN_ROBOTS:
        return [TOO_FEW.format(MIN_ROBOTS, pair.sensor)]
    return [f"{robot} has no row for {pair.sensor}." for robot in robots if robot not in having]


def _central(poses: Sequence[Array]) -> Array:
    """The pose nearest to all others.

    Differences from it stay small, so their angles do not wrap.
    """
    rotations = np.array(poses)[:, :3, :3].reshape(-1, 9)
    return poses[int(np.argmax(rotations @ rotations.sum(axis=0)))]


def _reach(gaps: Array, least: float, tests: int) -> Array:
    """How far each may lie from the median: Student's prediction interval of the others.

    Those that a robust scale finds far out are not among the others, or two would hide each other.
    """
    if len(gaps) < MIN_ROBOTS:
        return np.full(len(gaps), np.abs(gaps).max())
    usual = np.abs(gaps) <= max(2 * ALLOWED_SIGMAS * MAD_TO_SIGMA * np.median(np.abs(gaps)), least)
    reach = np.abs(gaps)
    for number in range(len(gaps)):
        others = gaps[usual & (np.arange(len(gaps)) != number)]
        if (count := len(others)) > 1:
            t = -stdtrit(count - 1, FALSE_ALARMS / (2 * tests))
            reach[number] = abs(others.mean()) + t * others.std(ddof=1) * np.sqrt(1 + 1 / count)
    return reach
