"""Tests a drive's segments against each other: for a step in time, and for one that strays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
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

# χ² of six axes passes this once in 10⁸, and a drive has some 200 patterns. The rest is room for
# tails that are heavier than a Gaussian's.
DECISIVE_SCORE = 50.0
# The same for a step together with the eight axes of the segment that holds it.
SUSPECT_CHI_SQUARE = 70.0
# With fewer, one segment has no majority against it.
MIN_SEGMENTS = 3
# A step within so many last moments has too little after it for the segments to show it.
LATE_MOMENTS = 12
# A step within a segment looks like a steep drift there, so that segment's own drift is free too.
OWN_DRIFT = {DRIFT: np.array([0.02])}
# The shares of a segment that may have passed before a step.
SHARES = (0.0, 0.25, 0.5, 0.75, 1.0)
STRAY = Diagnostic(
    "stretch_left_out",
    "The drive from {} to {} was left out, as the rest of it agrees on another answer. The cause "
    "is not known.",
)
FOCUS_HUNTS = Diagnostic(
    "focus_hunts",
    "The camera's focal length swings by {:.1%}, and the refined lens is its mean: "
    "switch autofocus off.",
)
LATER_PART = " The result is for the time after it."
# How long before its stated time a step may have come.
EARLY_NS = 10**9


class Kind(NamedTuple):
    axes: tuple[int, ...]
    # For each axis: a step that matters, which moves an overlay by about a pixel.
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
            "The {}'s clock stepped by {} at about {}: have clocks slewed, not stepped."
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
    # On the kind's axes: after, less before.
    step: Array
    # On the body's clock: when it happened, and from when on the data is clear of it.
    at_ns: int
    clear_ns: int
    # The pose and the clock from then on. Its covariance means nothing.
    after: Estimate
    # How many times the model's variance the segments show, once the step is allowed for.
    variance: float = 1.0

    @property
    def spread(self) -> Array:
        """How wrong a pose and a clock may be that were measured across it."""
        spread = np.zeros(STATE_SIZE + 1)
        spread[list(self.kind.axes)] = np.abs(self.step)
        return spread[:STATE_SIZE]

    def is_after(self, span: Span) -> bool:
        return span.end_ns < self.at_ns - EARLY_NS

    def freed(self, factor: LinearFactor, sensor: str, count: int) -> LinearFactor:
        """One of so many factors from before it, with what it changed marginalised out."""
        sigmas = np.hstack([SCALES[POSE], SCALES[CLOCK], SCALES[LENS], LENS_SIGMAS[1:]])
        sigmas[list(self.kind.axes)] += 2 * np.abs(self.step)
        # A lens that refocuses changes in all its terms.
        is_free = np.isin(np.arange(len(sigmas)).clip(max=FOCAL), self.kind.axes)
        columns = factor.columns([k.of(sensor) for k in SCALES if k.of(sensor) in factor.about])
        effect = columns * (np.sqrt(count) * sigmas * is_free)[: columns.shape[1]]
        return factor.with_error(effect)

    def in_words(self, device: str, began_ns: int) -> Diagnostic:
        size = f"{100 * self.step[0]:+.1f}%"
        if self.kind is CLOCK_STEPPED:
            # A sensor whose stamps step ahead lacks less of the body's clock.
            size = f"{-1000 * self.step[0]:+.0f} ms"
        elif self.kind is MOVED:
            angle, metres = np.linalg.norm(self.step.reshape(2, 3), axis=1)
            size = f"{np.degrees(angle):.1f}°"
            size += f" and {1000 * metres:.0f} mm" * bool(metres > self.kind.least[-1])
        return self.kind.diagnostic.filled(device, size, clock_text(self.at_ns - began_ns))


class Comparison(NamedTuple):
    # Whether the segments differ by more than the model's noise, in any pattern.
    is_suspect: bool = False
    change: Change | None = None
    # A segment that all those before and after it agree against.
    stray: Span | None = None
    # The RMS of a focal length that swings, as a share.
    hunting: float | None = None


def compare_segments(
    sensor: str,
    blocks: Mapping[Span, LinearFactor],
    solution: Solution,
    moments: Sequence[Moments] = (),
) -> Comparison:
    """`solution` is of all segments. The `blocks` that saw the sensor, and a camera's `moments`,
    are in order of time.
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
        # A lidar has no focal length.
        found = _Series(departures, spans, whole).compared(KINDS[: len(scales)])
    return _with_moments(found, moments, whole) if moments else found


def _with_moments(found: Comparison, segments: Sequence[Moments], whole: Estimate) -> Comparison:
    departures = departures_of(segments)
    # A step of the focus would pass for a swing.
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
        # The segment that holds a step fits neither side, so it is free to go its own way.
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
            # The segment that was set apart may have been all that shows one side of the step.
            others = [each for each in alike if _is_decisive(*each[:2])]
            if not others:
                return Comparison(step.explained > SUSPECT_CHI_SQUARE)
            step, kind, number = max(others, key=lambda each: each[0].explained)
            return Comparison(True, self._within(number, kind, step))
        # The last segment has none after it to show that the sensor came back. The first is more
        # often a poor start than a knock, but nothing else passes for a clock's step.
        if is_last or (number == 0 and kind is CLOCK_STEPPED):
            return Comparison(True, self._before(max(number, 1), kind, alone))
        # Nor do later segments show it, if they are too weak to tell the two answers apart.
        stayed = self._fit(numbers < number, kind.axes)
        if number and alone.explained - stayed.explained < DECISIVE_SCORE / 2 * alone.variance:
            return Comparison(True, self._before(number, kind, stayed))
        return Comparison(True, stray=self._spans[number])

    def _within(self, number: int, kind: Kind, step: Pattern) -> Change:
        """The share of the step that its own segment shows tells when it came."""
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
        """In the gap between that segment and the one before it."""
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
