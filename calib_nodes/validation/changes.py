"""Compares a drive's segments, to find a step change in the calibration or an outlier segment."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.estimation.problem import Solution
from calib_nodes.model.store import Span
from calib_nodes.rig.camera_model import LENS_SIGMAS
from calib_nodes.rig.estimate import STATE_SIZE, TIME, Estimate
from calib_nodes.rig.keys import CLOCK, DRIFT, LENS, POSE
from calib_nodes.validation.departures import FOCAL, SCALES, Departures, Pattern
from calib_nodes.validation.moments import Moments, departures_of, focus_hunting

# A χ² with six degrees of freedom exceeds this with probability 10⁻⁸, and a drive tests about 200
# hypotheses. The remaining margin allows for tails that are heavier than a Gaussian's.
DECISIVE_SCORE = 50.0
# The same threshold for a step fitted together with eight free offsets of the segment it falls in.
SUSPECT_CHI_SQUARE = 70.0
# With fewer segments, no majority can outvote a single one.
MIN_SEGMENTS = 3
# A step in the last this many moments (one-second blocks) has too little data after it to show in
# the comparison of segments, so the moments are tested as well.
LATE_MOMENTS = 12
# A step inside a segment looks like a steep clock drift, so each segment may have its own drift.
OWN_DRIFT = {DRIFT: np.array([0.02])}
# Candidates for the fraction of a segment that lies before the step.
SHARES = (0.0, 0.25, 0.5, 0.75, 1.0)
STRAY = Diagnostic(
    "stretch_left_out",
    "The drive from {} to {} was left out, as the rest of it agrees on another answer. The cause "
    "is not known.",
)
FOCUS_HUNTS = Diagnostic(
    "focus_hunts",
    "The camera's focal length swings by {:.1%} or more, and the refined lens is its mean: "
    "switch autofocus off.",
)
LATER_PART = " The result is for the time after it."
# A step may have happened up to this long before its estimated time.
EARLY_NS = 10**9


class Kind(NamedTuple):
    axes: tuple[int, ...]
    # The smallest step that matters on each axis. It moves an overlay by about a pixel.
    least: tuple[float, ...]
    diagnostic: Diagnostic


MOVED, CLOCK_STEPPED, REFOCUSED = KINDS = (
    Kind(
        tuple(range(TIME)),
        (np.radians(0.1),) * 3 + (0.01,) * 3,
        Diagnostic(
            "mounting_changed",
            "The {} moved by {} at about {}, or the main lidar did: tighten their mounts."
            + LATER_PART,
        ),
    ),
    Kind(
        (TIME,),
        (0.005,),
        Diagnostic(
            "clock_stepped",
            "The {}'s clock stepped by {} at about {}: let time sync slew it, not step it."
            + LATER_PART,
        ),
    ),
    Kind(
        (FOCAL,),
        (0.003,),
        Diagnostic(
            "focus_changed",
            "The {}'s focal length changed by {} at about {}: switch autofocus off." + LATER_PART,
        ),
    ),
)


@dataclass(frozen=True, eq=False)
class Change:
    kind: Kind
    # The value after the change minus the value before it, on `kind.axes`.
    step: Array
    # On the body's clock: the estimated time of the step, and the time from which all data is known
    # to come after it.
    at_ns: int
    clear_ns: int
    # The pose and the time offset after the step. Its covariance is a placeholder.
    after: Estimate
    # The segments' reduced χ² with the step modelled: observed over predicted variance.
    variance: float = 1.0
    # True if only the last segment differs. The step may then lie inside it, not before it.
    may_be_later: bool = False

    @property
    def spread(self) -> Array:
        """The possible error of a pose and time offset (7,) estimated from data across the step."""
        spread = np.zeros(STATE_SIZE + 1)
        spread[list(self.kind.axes)] = np.abs(self.step)
        return spread[:STATE_SIZE]

    def is_after(self, span: Span) -> bool:
        return span.end_ns < self.at_ns - EARLY_NS

    def freed(self, factor: LinearFactor, sensor: str, count: int) -> LinearFactor:
        """Marginalises the changed axes out of a factor from before the step.

        `count` is the number of such factors. Each gets a σ that is √count times wider, so that
        together they still leave those axes free.
        """
        sigmas = np.hstack([SCALES[POSE], SCALES[CLOCK], SCALES[LENS], LENS_SIGMAS[1:]])
        sigmas[list(self.kind.axes)] += 2 * np.abs(self.step)
        # Refocusing changes every lens parameter, not only the focal length.
        is_free = np.isin(np.arange(len(sigmas)).clip(max=FOCAL), self.kind.axes)
        columns = factor.columns([k.of(sensor) for k in SCALES if k.of(sensor) in factor.about])
        effect = columns * (np.sqrt(count) * sigmas * is_free)[: columns.shape[1]]
        return factor.with_error(effect)

    def in_words(self, device: str, began_ns: int) -> Diagnostic:
        size = f"{100 * self.step[0]:+.1f}%"
        if self.kind is CLOCK_STEPPED:
            # The time offset is `t_body - t_sensor`, so it falls when the stamps jump forward.
            size = f"{-1000 * self.step[0]:+.0f} ms"
        elif self.kind is MOVED:
            angle, metres = np.linalg.norm(self.step.reshape(2, 3), axis=1)
            size = f"{np.degrees(angle):.1f}°"
            size += f" and {1000 * metres:.0f} mm" * bool(metres > self.kind.least[-1])
        return self.kind.diagnostic.filled(device, size, clock_text(self.at_ns - began_ns))


class Comparison(NamedTuple):
    # Whether the segments differ by more than the noise model predicts, for whatever cause.
    is_suspect: bool = False
    change: Change | None = None
    # An outlier segment: the other segments agree with each other, but not with this one.
    stray: Span | None = None
    # The RMS relative change of the focal length, if the autofocus hunts.
    hunting: float | None = None


def compare_segments(
    sensor: str,
    blocks: Mapping[Span, LinearFactor],
    solution: Solution,
    moments: Sequence[Moments] = (),
) -> Comparison:
    """Tests one sensor for a step change, an outlier segment and a hunting focus.

    `solution` is the joint solve of all segments. `blocks` holds the factor of each segment that
    saw the sensor. Both `blocks` and a camera's `moments` are in time order.
    """
    pose, spans = POSE.of(sensor), list(blocks)
    if not spans:
        return Comparison()
    scales = {key.of(sensor): scale for key, scale in (SCALES | OWN_DRIFT).items()}
    scales = {key: scale for key, scale in scales.items() if key in solution.values}
    whole = Estimate(
        solution.values[pose], solution.values[CLOCK.of(sensor)][0], np.eye(STATE_SIZE)
    )
    found = Comparison()
    if len(spans) >= MIN_SEGMENTS:
        departures = Departures.of(solution, [blocks[span] for span in spans], scales)
        kinds = KINDS if LENS.of(sensor) in scales else (MOVED, CLOCK_STEPPED)
        found = _Series(departures, spans, whole).compared(kinds)
    return _with_moments(found, moments, whole) if moments else found


def _with_moments(found: Comparison, segments: Sequence[Moments], whole: Estimate) -> Comparison:
    departures = departures_of(segments)
    # A single step in the focal length would be mistaken for hunting.
    if not (found.change and found.change.kind is REFOCUSED):
        found = found._replace(hunting=focus_hunting(departures))
    if found.change:
        return found
    stamps_ns = np.vstack([each.stamps_ns for each in segments]) + round(1e9 * whole.time_offset_s)
    numbers = np.arange(len(stamps_ns))
    steps = [
        (departures.fit(numbers >= number, kind.axes), kind, number)
        for kind, number in product(KINDS, numbers[1:][-LATE_MOMENTS:].tolist())
    ]
    step, kind, number = max(steps, key=lambda each: each[0].explained, default=(None, MOVED, 0))
    if step is None or not _is_decisive(step, kind):
        return found
    at_ns, clear_ns = int(stamps_ns[number - 1, 1]), int(stamps_ns[number, 1])
    after = whole.moved(step.offsets @ np.eye(FOCAL + 1, STATE_SIZE)[list(kind.axes)])
    change = Change(kind, step.offsets, at_ns, clear_ns, after, step.variance)
    return Comparison(True, change, hunting=found.hunting)


class _Series:
    def __init__(self, departures: Departures, spans: Sequence[Span], whole: Estimate) -> None:
        self._fit, self._spans, self._whole = departures.fit, spans, whole
        self._numbers = np.arange(len(spans))

    def compared(self, kinds: Sequence[Kind]) -> Comparison:
        numbers = self._numbers
        # The segment that contains the step fits neither side, so it gets free offsets.
        steps = [
            (self._fit(numbers < number, kind.axes, apart=number), kind, number)
            for kind, number in product(kinds, numbers.tolist())
        ]
        step, kind, number = max(steps, key=lambda each: each[0].explained)
        is_last = number == numbers[-1]
        alike = [each for each in steps if each[1] is kind and each[2] < numbers[-1]]
        if not is_last and _is_decisive(step, kind):
            return Comparison(True, self._within(number, kind, step))
        shares = numbers < number if is_last else numbers == number
        fits = [(self._fit(shares, kind.axes), kind) for kind in kinds]
        alone, kind = max(fits, key=lambda each: each[0].explained)
        if not _is_decisive(alone, kind):
            # The segment with free offsets may have been the only data on one side of the step.
            others = [each for each in alike if _is_decisive(*each[:2])]
            if not others:
                return Comparison(step.explained > SUSPECT_CHI_SQUARE)
            step, kind, number = max(others, key=lambda each: each[0].explained)
            return Comparison(True, self._within(number, kind, step))
        # If the last segment differs, no later one shows that the sensor moved back, so it counts
        # as a step. If the first differs, a poor initialisation is more likely than a knock, unless
        # it is the clock: nothing else imitates a clock step.
        if is_last or (number == 0 and kind is CLOCK_STEPPED):
            change = self._before(max(number, 1), kind, alone)
            return Comparison(True, replace(change, may_be_later=bool(is_last)))
        # It is also a step if the later segments are too weak to show that the sensor moved back.
        stayed = self._fit(numbers < number, kind.axes)
        if number and alone.explained - stayed.explained < DECISIVE_SCORE / 2 * alone.variance:
            return Comparison(True, self._before(number, kind, stayed))
        return Comparison(True, stray=self._spans[number])

    def _within(self, number: int, kind: Kind, step: Pattern) -> Change:
        """Locates a step inside segment `number`, from the fraction of it seen there."""
        earlier, own = self._numbers < number, self._numbers == number
        fits = [self._fit(earlier + share * own, kind.axes) for share in SHARES]
        best = int(np.argmax([fit.explained for fit in fits]))
        fits_one_side = step.explained - fits[best].explained < SUSPECT_CHI_SQUARE
        if fits_one_side and best in (0, len(SHARES) - 1):
            return self._before(number + bool(best), kind, fits[best])
        start_ns, end_ns, _ = self._spans[number]
        at_ns = start_ns + round(np.clip(SHARES[best], SHARES[1], SHARES[-2]) * (end_ns - start_ns))
        return self._change(kind, step, at_ns, end_ns)

    def _before(self, number: int, kind: Kind, step: Pattern) -> Change:
        """A step in the gap between segment `number` and the previous segment."""
        end_ns, start_ns = self._spans[number - 1].end_ns, self._spans[number].start_ns
        return self._change(kind, step, (end_ns + start_ns) // 2, start_ns)

    def _change(self, kind: Kind, step: Pattern, at_ns: int, clear_ns: int) -> Change:
        earlier = np.array([span.start_ns < clear_ns for span in self._spans])
        variance = self._fit(earlier, range(STATE_SIZE), apart=earlier.sum() - 1).variance
        return Change(kind, -step.offsets, at_ns, clear_ns, self._whole.moved(step.shift), variance)


def _is_decisive(pattern: Pattern, kind: Kind) -> bool:
    return pattern.score > DECISIVE_SCORE and pattern.exceeds(kind.least)


def clock_text(elapsed_ns: int) -> str:
    return "{}:{:02}".format(*divmod(max(round(elapsed_ns / 1e9), 0), 60))
