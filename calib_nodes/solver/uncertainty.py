"""What the joint covariance cannot know: stages that disagree, and axes held at a guess."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic
from calib_nodes.methods.lidars.stage import STAGE as SURFACES
from calib_nodes.methods.motion.stage import STAGE as MOTION
from calib_nodes.methods.scene import STAGE as NATURAL
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.rig.estimate import TIME, Estimate

# Chance gives so wide a gap on one of six axes three times in a million.
CONFLICT_SIGMAS = 5.0
# The same bound that is promised for a claimed axis.
PLAUSIBLE_SIGMAS = 3.0
DETOUR = 1.3
# At this angle, a linearised rotation misplaces a point by 6% of its range.
FAR_RAD = np.radians(20.0)
# An axis is unobservable if its σ is still this share of its prior's.
UNOBSERVABLE_SHARE = 0.45
DISAGREES = Diagnostic(
    "stage_disagrees",
    "The {} stage disagrees with the others by {:.2f}° and {:.0f} mm, so σ was widened: "
    "check the intrinsics, and that neither sensor can move on its mount.",
)


def usable_stages(stages: Sequence[StageResult]) -> list[StageResult]:
    """Less those that a later one has overruled.

    A stage with an unobservable angle is linear about its guess, and means nothing far from that.
    And the drive's adjustment uses the motion stage's own data under a fuller model, so the motion
    only gives it a start.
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


def cover_disagreement(
    joint: Estimate, stages: Sequence[StageResult]
) -> tuple[Estimate, list[Diagnostic]]:
    """Where a stage's own answer is far from the joint one, widen σ until it covers both."""
    conflicts = []
    covariance = joint.covariance
    for stage in stages:
        if stage.estimate is not None and (gap := _conflicts(stage.estimate, joint)).any():
            covariance = covariance + np.diag(np.append(gap / 2, 0.0) ** 2)
            gap_deg, gap_mm = np.degrees(np.linalg.norm(gap[:3])), 1000 * np.linalg.norm(gap[3:])
            conflicts.append(DISAGREES.filled(stage.stage, gap_deg, gap_mm))
    return replace(joint, covariance=covariance), conflicts


def _conflicts(one: Estimate, other: Estimate) -> Array:
    """The gap on each axis, or zero where their σ explain it."""
    gap = one.minus(other)[:TIME]
    return gap * (np.abs(gap) > CONFLICT_SIGMAS * np.hypot(one.sigmas, other.sigmas)[:TIME])


def hold_at_initial(estimate: Estimate, initial: Estimate, limits: Array) -> Estimate:
    """Put each undetermined axis back to its initial value, unless the data rules that value out.

    The other axes follow as far as they are tied to it, so that the overlay still fits,
    and their σ grows by as much as they moved.
    """
    held, remaining = estimate, estimate.covariance
    weakness = estimate.sigmas[:TIME] / limits
    # An angle that is merely weak keeps its fit, for the overlay's sake.
    weakness[:3] *= estimate.sigmas[:3] > UNOBSERVABLE_SHARE * initial.sigmas[:3]
    for axis in np.argsort(-weakness):
        if weakness[axis] <= 1:
            break
        gap = -held.minus(initial)[axis]
        gain = remaining[axis] / remaining[axis, axis]
        moved = held.moved(gain * gap)
        plausible = gap**2 <= PLAUSIBLE_SIGMAS**2 * remaining[axis, axis]
        # Resetting one axis along an oblique null direction would move another by more.
        if plausible and _distance(moved, initial) <= DETOUR * _distance(held, initial):
            held = moved
            remaining = remaining - np.outer(gain, remaining[axis])
    shift = held.minus(estimate)
    return replace(held, covariance=estimate.covariance + np.outer(shift, shift))


def _distance(estimate: Estimate, initial: Estimate) -> float:
    return 0.05 + float(np.linalg.norm((estimate.minus(initial) / initial.sigmas)[:TIME]))
