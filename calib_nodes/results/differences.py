"""Compares two statements of a robot's sensors, axis by axis, and judges each difference."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.errors import InputError
from calib_nodes.geometry.poses import difference
from calib_nodes.methods.scene.drift import Answer
from calib_nodes.methods.scene.settings import CheckSettings
from calib_nodes.results.objections import UNNAMED
from calib_nodes.results.rig_rows import is_rig
from calib_nodes.results.stated_poses import Drawing, Pair, Result, StatedPose
from calib_nodes.results.tolerances import WAIVED, Limits, Tolerances
from calib_nodes.rig.estimate import AXES

ALLOWED_SIGMAS = 3.0
Side = Result | Drawing


@dataclass(frozen=True)
class AxisDifference:
    """In radians or metres. `sigma` is infinite for an undetermined axis, `limit` if waived."""

    robot: str
    sensor: str
    target: str
    source: str
    axis: str
    difference: float
    sigma: float
    limit: float
    answer: Answer


@dataclass(frozen=True)
class Differences:
    axes: tuple[AxisDifference, ...]
    # What keeps the answer from being `holds`, besides the axes.
    objections: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def answer(self) -> Answer:
        answers = {each.answer for each in self.axes}
        if "off" in answers:
            return "off"
        return "holds" if answers == {"holds"} and not self.objections else "cannot tell"


def least_limits(settings: CheckSettings) -> Array:
    return np.repeat([np.radians(settings.tolerance_deg), settings.tolerance_m], 3)


def judged_axes(
    robot: str, pair: Pair, gaps: Array, sigmas: Array, stated: Limits, otherwise: Array
) -> Iterable[AxisDifference]:
    """A stated limit is not widened by σ, and only a measurement finer than it can meet it."""
    for axis, gap, sigma, own, default in zip(AXES, gaps, sigmas, stated, otherwise, strict=True):
        limit, answer = float(default if own is None else own), _answer(gap, sigma, own, default)
        yield AxisDifference(
            robot,
            pair.sensor,
            pair.target,
            pair.source,
            axis,
            float(gap),
            float(sigma),
            limit,
            answer,
        )


def _answer(gap: float, sigma: float, stated: float | None, default: float) -> Answer:
    if stated == WAIVED:
        return "holds"
    if np.isinf(sigma):
        return "cannot tell"
    if abs(gap) > (default if stated is None else stated):
        return "off"
    return "cannot tell" if stated is not None and sigma > stated else "holds"


def compare(a: Side, b: Side, tolerances: Tolerances, settings: CheckSettings) -> Differences:
    """Each difference is `b` less `a`."""
    a, b = _named_like(a, b), _named_like(b, a)
    # A result says which sensors matter. A rig's rows can give any pair, but not the reverse.
    first, second = sorted((a, b), key=_breadth)
    own = {pair.sensor for pair in first.pairs}
    others = [pair for pair in second.pairs if pair.sensor not in own]
    is_like = _breadth(first) == _breadth(second)
    axes, objections = list[AxisDifference](), list[str]()
    for pair in [*first.pairs, *others * is_like]:
        stated, poses = tolerances.of(pair.sensor), [_pose(side, pair, is_like) for side in (a, b)]
        if poses[0] is None or poses[1] is None:
            lacking = (a, b)[poses.index(None)]
            objections += [_lacks(lacking, pair)] * (set(stated) != {WAIVED})
            continue
        gaps = difference(poses[1].T_target_source, poses[0].T_target_source)
        sigmas = np.hypot(poses[0].sigmas, poses[1].sigmas)
        allowed = np.maximum(
            ALLOWED_SIGMAS * np.nan_to_num(sigmas, posinf=0), least_limits(settings)
        )
        axes += judged_axes("", pair, gaps, sigmas, stated, allowed)
    objections += unmeasured(tolerances, {*own, *(pair.sensor for pair in others * is_like)})
    objections += [f"{side.label}: {side.objection}" for side in (a, b) if side.objection]
    unused = sorted(second.frames - first.frames) * (isinstance(second, Result) and not is_like)
    notes = [f"Only {second.label} has {', '.join(unused)}."] * bool(unused)
    return Differences(tuple(axes), tuple(objections), tuple(notes))


def check_comparable(a: Side, b: Side, found: Differences) -> None:
    if not found.axes:
        raise InputError(
            f"{a.label} and {b.label} have no pair of frames in common. "
            f"{' '.join(found.objections[:1])} Give two files that describe the same kind of robot"
        )


def unmeasured(tolerances: Tolerances, sensors: set[str]) -> Sequence[str]:
    return [
        f"The tolerances name {frame}, which is not a sensor of the result."
        for frame, limits in tolerances.frames.items()
        if frame not in sensors and set(limits) - {WAIVED, None}
    ]


def _breadth(side: Side) -> int:
    return 2 if isinstance(side, Drawing) else int(is_rig(side.calibration))


def _pose(side: Side, pair: Pair, is_like: bool) -> StatedPose | None:
    return side.pose(pair, at_zero=is_like) if isinstance(side, Drawing) else side.pose(pair)


def _lacks(side: Side, pair: Pair) -> str:
    other = pair.source if pair.sensor == pair.target else pair.target
    return f"{side.label} has no fixed transform between {pair.sensor} and {other}."


def _named_like(side: Side, other: Side) -> Side:
    """A bare transform that names no frames takes those of the other side's only row."""
    if not (isinstance(side, Result) and isinstance(other, Result)):
        return side
    if [(pair.target, pair.source) for pair in side.pairs] != [UNNAMED] or len(other.pairs) != 1:
        return side
    (pair,) = other.pairs
    if other.frames == side.frames or pair.sensor != pair.target:
        return side
    row = replace(side.calibration.transforms[0], target=pair.target, source=pair.source)
    return Result(side.label, replace(side.calibration, transforms=(row,)))
