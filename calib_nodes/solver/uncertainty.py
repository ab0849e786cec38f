"""Uncertainty that the joint covariance omits: stages that disagree, and axes held at a guess."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic
from calib_nodes.estimation.problem import Solution
from calib_nodes.methods.lidars.stage import STAGE as SURFACES
from calib_nodes.methods.motion.stage import STAGE as MOTION
from calib_nodes.methods.scene import STAGE as NATURAL
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.rig.estimate import TIME, Estimate
from calib_nodes.rig.keys import POSE
from calib_nodes.validation.departures import Departures

# Chance gives a gap of this many σ on one of six axes about three times in a million.
CONFLICT_SIGMAS = 5.0
# The error bound that is promised for an axis reported as determined.
PLAUSIBLE_SIGMAS = 3.0
DETOUR = 1.3
# At this angle, a linearised rotation misplaces a point by 6% of its range.
FAR_RAD = np.radians(20.0)
# An axis is unobservable if its σ is still above this fraction of its prior σ.
UNOBSERVABLE_SHARE = 0.45
# A bound on any stage's error on the pose's axes, in radians and metres.
FARTHEST = np.array([0.5] * 3 + [1.0] * 3)
DISAGREES = Diagnostic(
    "stage_disagrees",
    "The {} stage disagrees with the others by {:.2f}° and {:.0f} mm, so σ was widened: "
    "check the intrinsics, and that neither sensor can move on its mount.",
)
OUTVOTED = Diagnostic(
    "stage_left_out",
    "The {} stage was left out, because its estimate is {:.2f}° and {:.0f} mm from the one that "
    "the other stages agree on: check that neither sensor can move on its mount.",
)


class Conflict(NamedTuple):
    stage: StageResult
    # The stage's pose minus that of all other stages (6,). It is zero on axes where σ explains it.
    gap: Array
    sigmas_apart: float

    def in_words(self, diagnostic: Diagnostic) -> Diagnostic:
        angle, metres = np.linalg.norm(self.gap.reshape(2, 3), axis=1)
        return diagnostic.filled(self.stage.stage, np.degrees(angle), 1000 * metres)


def usable_stages(stages: Sequence[StageResult]) -> list[StageResult]:
    """The stages that no later stage has superseded.

    A stage with an unobservable angle is linearised at its guess, so it is invalid if the final
    estimate is far from that. The drive's adjustment uses the motion stage's data with a fuller
    model, so the motion stage then only initialises it.
    """
    ends = [stage.estimate for stage in stages if stage.estimate]
    is_adjusted = any(stage.estimate for stage in stages if stage.stage in (NATURAL, SURFACES))

    def is_overruled(stage: StageResult) -> bool:
        own = stage.estimate
        if own is None:
            return False
        if stage.stage == MOTION and is_adjusted:
            return True
        unobservable = own.sigmas[:3].max() > FAR_RAD / 2
        return bool(unobservable and np.linalg.norm(own.minus(ends[-1])[:3]) > FAR_RAD)

    return [stage for stage in stages if not is_overruled(stage)]


def conflicts_among(stages: Sequence[StageResult], solution: Solution) -> list[Conflict]:
    """Tests each stage's pose against all the others, and returns the conflicts, worst first.

    `solution` is the joint solve of all their factors. The stages still share the lens and the
    lidar's errors in this test, so an error in those cannot hide a conflict.
    """
    stages = [stage for stage in stages if stage.estimate]
    if len(stages) < 2:
        return []
    blocks = [factor for stage in stages for factor in stage.factors]
    departures, conflicts = Departures.of(solution, blocks, {POSE: FARTHEST}), []
    for stage in stages:
        gap, sigmas, *_ = departures.fit([b in stage.factors for b in blocks], range(TIME))
        if (apart := np.abs(gap) / sigmas).max() > CONFLICT_SIGMAS:
            conflicts.append(Conflict(stage, gap * (apart > PLAUSIBLE_SIGMAS), apart.max()))
    return sorted(conflicts, key=lambda conflict: -conflict.sigmas_apart)


def covering_conflicts(
    joint: Estimate, conflicts: Sequence[Conflict], stages: Sequence[StageResult]
) -> Estimate:
    """Widens σ until each conflicting stage is within 2σ: with no majority, any may be right."""
    unmodelled = [np.repeat([stage.unmodelled_rad, 0.0], 3) for stage in stages]
    sigmas = np.max([*unmodelled, *(np.abs(each.gap) / 2 for each in conflicts)], axis=0)
    return replace(joint, covariance=joint.covariance + np.diag(np.append(sigmas, 0.0) ** 2))


def hold_at_initial(estimate: Estimate, initial: Estimate, limits: Array) -> Estimate:
    """Resets each undetermined axis to its initial value, unless the data rules that value out.

    Correlated axes move to their conditional means, so that the overlay still fits. The covariance
    grows by the outer product of the total shift.
    """
    held, remaining = estimate, estimate.covariance
    weakness = estimate.sigmas[:TIME] / limits
    # An angle that is weak but observable keeps its fitted value, which gives a better overlay.
    weakness[:3] *= estimate.sigmas[:3] > UNOBSERVABLE_SHARE * initial.sigmas[:3]
    for axis in np.argsort(-weakness):
        if weakness[axis] <= 1:
            break
        gap = -held.minus(initial)[axis]
        gain = remaining[axis] / remaining[axis, axis]
        moved = held.moved(gain * gap)
        plausible = gap**2 <= PLAUSIBLE_SIGMAS**2 * remaining[axis, axis]
        # If the unobservable direction is oblique, resetting one axis could move another even
        # further from its initial value.
        if plausible and _distance(moved, initial) <= DETOUR * _distance(held, initial):
            held = moved
            remaining = remaining - np.outer(gain, remaining[axis])
    shift = held.minus(estimate)
    return replace(held, covariance=estimate.covariance + np.outer(shift, shift))


def _distance(estimate: Estimate, initial: Estimate) -> float:
    return 0.05 + float(np.linalg.norm((estimate.minus(initial) / initial.sigmas)[:TIME]))
