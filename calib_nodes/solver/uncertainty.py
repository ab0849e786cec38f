"""Adjustments that keep a fit's stated uncertainty honest."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.rig.estimate import TIME, Estimate

CONFLICT_SIGMAS = 5.0
PLAUSIBLE_SIGMAS = 3.0
DETOUR = 1.3
FAR_RAD = np.radians(20.0)
# An axis is blind if its σ is still this share of its prior's.
BLIND_SHARE = 0.45


def without_wrong_turns(stages: Sequence[StageResult]) -> list[StageResult]:
    """Less any stage that was blind to an angle, and guessed it far from what a later one found.

    Its observations are linear about that guess, and mean nothing so far away.
    """
    ends = [stage.estimate for stage in stages if stage.estimate and stage.observations]

    def is_astray(estimate: Estimate | None) -> bool:
        if estimate is None or not ends or estimate.sigmas[:3].max() < FAR_RAD / 2:
            return False
        return bool(np.linalg.norm(estimate.minus(ends[-1])[:3]) > FAR_RAD)

    return [stage for stage in stages if not is_astray(stage.estimate)]


def cover_disagreement(
    joint: Estimate, stages: Sequence[StageResult]
) -> tuple[Estimate, list[str]]:
    """Where a stage's own answer is far from the joint one, widen σ until it covers both."""
    conflicts = []
    covariance = joint.covariance
    for stage in stages:
        if stage.estimate is None or not stage.observations:
            continue
        gap = stage.estimate.minus(joint)[:TIME]
        apart = np.abs(gap) > CONFLICT_SIGMAS * np.hypot(stage.estimate.sigmas, joint.sigmas)[:TIME]
        if apart.any():
            covariance = covariance + np.diag(np.append(gap * apart / 2, 0.0) ** 2)
            conflicts.append(
                f"The {stage.stage} stage disagrees with the others by "
                f"{np.degrees(np.linalg.norm((gap * apart)[:3])):.2f}° and "
                f"{1000 * np.linalg.norm((gap * apart)[3:]):.0f} mm, so σ was widened: "
                "check the intrinsics, and that neither sensor can move on its mount."
            )
    return replace(joint, covariance=covariance), conflicts


def hold_at_initial(estimate: Estimate, initial: Estimate, limits: Array) -> Estimate:
    """Put each undetermined axis back to its initial value, unless the data rules that value out.

    The other axes follow as far as they are tied to it, so that the overlay still fits,
    and their σ grows by as much as they moved.
    """
    held, remaining = estimate, estimate.covariance
    weakness = estimate.sigmas[:TIME] / limits
    # An angle that is merely weak keeps its fit, for the overlay's sake.
    weakness[:3] *= estimate.sigmas[:3] > BLIND_SHARE * initial.sigmas[:3]
    for axis in np.argsort(-weakness):
        if weakness[axis] <= 1:
            break
        gap = -held.minus(initial)[axis]
        gain = remaining[axis] / remaining[axis, axis]
        moved = held.moved(gain * gap)
        plausible = gap**2 <= PLAUSIBLE_SIGMAS**2 * remaining[axis, axis]
        # Along a slanted blind ray, one axis gets home only by throwing another far away.
        if plausible and _distance(moved, initial) <= DETOUR * _distance(held, initial):
            held = moved
            remaining = remaining - np.outer(gain, remaining[axis])
    shift = held.minus(estimate)
    return replace(held, covariance=estimate.covariance + np.outer(shift, shift))


def _distance(estimate: Estimate, initial: Estimate) -> float:
    return 0.05 + float(np.linalg.norm((estimate.minus(initial) / initial.sigmas)[:TIME]))
