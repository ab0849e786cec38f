"""Solves every stage's factors together for one pair of frames, and judges the answer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic, has
from calib_nodes.geometry.poses import pose
from calib_nodes.methods.boxes.diagnostics import ROOM_ONLY
from calib_nodes.methods.boxes.stage import STAGE as BOXES
from calib_nodes.methods.mirroring import MIRRORED
from calib_nodes.methods.scene.drive_diagnostics import STABILISED
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.rig.belief import Belief
from calib_nodes.rig.decentering import average_over_decentering
from calib_nodes.rig.estimate import AXES, STATE_SIZE, TIME, Estimate
from calib_nodes.rig.keys import LENS, POSE
from calib_nodes.solver.calibration import Transform, Verdict
from calib_nodes.solver.faults import VETOES
from calib_nodes.solver.lens_causes import lens_causes
from calib_nodes.solver.overlay_fit import FieldOfView, OverlayFit
from calib_nodes.solver.sensor_errors import values_at, with_sensor_errors
from calib_nodes.solver.settings import SolverSettings
from calib_nodes.solver.uncertainty import (
    DISAGREES,
    OUTVOTED,
    UNOBSERVABLE_SHARE,
    Conflict,
    conflicts_among,
    covering_conflicts,
    hold_at_initial,
    usable_stages,
)

SHORTFALL = Diagnostic("undetermined", "The data does not constrain {} to {:g}° and {:g} cm.")
NOT_CONVERGED = Diagnostic(
    "not_converged",
    "The joint solve did not converge, so no axis is claimed. The cause is not known.",
)
LENS_IS_OFF = Diagnostic(
    "lens_is_off",
    "The intrinsics as given are too far off for one transform to be both the mounting and a "
    "good overlay: install the refined lens, and use refined.yaml.",
)
# 1σ of the scale of a lidar's ranges. A camera sees no scale, so the offsets between the two share
# this error. Its size is an estimate, between a lidar's and a depth camera's.
RANGE_SCALE_SIGMA = 0.005


@dataclass(frozen=True)
class Solution:
    """One pair of frames. A failed one has no transform and no estimate."""

    target: str
    source: str
    verdict: Verdict
    reasons: tuple[Diagnostic, ...]
    transform: Transform | None = None
    # The physical mounting, before any undetermined axis was put back to its initial value.
    estimate: Estimate | None = None
    # The transform that overlays best with the lens as given, and how well that one is known.
    overlay: Estimate | None = None
    # The physical mounting with the refined lens, where there is a camera.
    refined: "Solution | None" = None
    # The advice of the stages that found something, whatever the verdict.
    advice: tuple[Diagnostic, ...] = ()
    # Why no box was used, if boxes were sought.
    without_boxes: tuple[Diagnostic, ...] = ()
    # What `transform` states, with the σ of its undetermined axes too.
    reported: Estimate | None = None
    remarks: tuple[Diagnostic, ...] = ()


def joint_belief(
    stages: Sequence[StageResult], centre: Array | None, prior_deg: float, prior_m: float
) -> Belief | None:
    """None if no stage has an answer. With no `centre`, the sensors are taken to be close."""
    stages = usable_stages(stages)
    ends = [stage.estimate for stage in stages if stage.estimate is not None]
    if not ends:
        return None
    # A stage on still views knows nothing of time.
    offset_s = min(ends, key=lambda end: end.sigmas[TIME]).time_offset_s
    centre = pose(ends[-1].T_target_source[:3, :3]) if centre is None else centre
    return Belief(
        Estimate.around(centre, prior_deg, prior_m, offset_s),
        tuple(factor for stage in stages for factor in stage.factors),
        replace(ends[-1], time_offset_s=offset_s),
    )


def by_majority(
    stages: Sequence[StageResult], centre: Array | None, settings: SolverSettings
) -> tuple[Belief | None, list[Conflict], Conflict | None]:
    """The joint belief, the conflicts within it, and the stage that it leaves out, if any."""

    def tested(own: Sequence[StageResult]) -> tuple[Belief | None, list[Conflict]]:
        belief = joint_belief(own, centre, settings.prior_deg, settings.prior_m)
        return belief, conflicts_among(own, belief.solution) if belief else []

    stages = usable_stages(stages)
    belief, conflicts = tested(stages)
    # It has a majority against it only if it alone can be left out to make all the rest agree.
    apart = [(each, tested([s for s in stages if s is not each.stage])) for each in conflicts]
    cures = [(each, rest) for each, (rest, left) in apart if not left]
    if len(conflicts) < 2 or len(cures) != 1:
        return belief, conflicts, None
    ((outvoted, rest),) = cures
    return rest, [], outvoted


def solve(
    target: str,
    source: str,
    stages: Sequence[StageResult],
    settings: SolverSettings,
    T_initial: Array | None = None,
    meaningless: Sequence[str] = (),
    field_of_view: FieldOfView | None = None,
) -> Solution:
    """`stages` are in the order in which they ran. `meaningless` axes don't lower the verdict."""
    warnings = tuple(each for stage in stages for each in stage.warnings)
    advice = tuple(each for stage in stages for each in stage.advice)
    if has(advice, MIRRORED):
        return Solution(target, source, "failed", (MIRRORED,))
    belief, disputes, outvoted = by_majority(stages, T_initial, settings)
    if belief is None:
        return Solution(target, source, "failed", (*advice, *warnings))
    was_found = field_of_view is not None and field_of_view.camera.given.origin == "found"
    belief = average_over_decentering(replace(belief, lens_was_found=True) if was_found else belief)
    estimate = covering_conflicts(belief.estimate, disputes, stages)
    # Of two stages that disagree, each says the same of the other.
    conflicts = [each.in_words(DISAGREES) for each in disputes[-1:]]
    warnings += (outvoted.in_words(OUTVOTED),) if outvoted else ()
    conflicts += [NOT_CONVERGED] * (not belief.solution.converged)
    unclaimed = replace(estimate, covariance=belief.prior.covariance)
    # A stabilised image has no one transform to claim, but its overlay's error is still known.
    overlaid = estimate if belief.solution.converged else unclaimed
    estimate = unclaimed if has(warnings, STABILISED) else overlaid
    ends = {stage.stage: stage.estimate.T_target_source for stage in stages if stage.estimate}
    further = tuple(each for stage in stages if stage.estimate for each in stage.advice)
    # More data would not cure such a doubt.
    advice *= not any(stage.unmodelled_rad for stage in stages)
    blank = Transform(target, source, np.eye(4), stages=ends, T_initial=T_initial)

    def judged(row: Transform, reported: Estimate, cure: Sequence[Diagnostic]) -> Solution:
        row = claimed_row(row, reported, settings, meaningless)
        missing = [axis for axis in row.undetermined if axis not in meaningless]
        reasons = (shortfall(missing, settings), *conflicts, *cure) if missing else tuple(conflicts)
        verdict: Verdict = "partial" if missing or has((*reasons, *warnings), *VETOES) else "good"
        found = Solution(target, source, verdict, (*reasons, *warnings), row, estimate, estimate)
        return replace(
            found,
            advice=further,
            without_boxes=_without_boxes(stages),
            reported=reported,
            remarks=tuple(each for stage in stages for each in stage.remarks),
        )

    reported = _reported(estimate, belief, settings, T_initial is not None)
    if field_of_view is None:
        return judged(blank, reported, advice)
    reported = _with_range_scale(reported)
    values = values_at(belief.solution, reported)
    fit = OverlayFit(field_of_view, values, belief.solution, overlaid)
    row = replace(blank, sigma_px=fit.refined_px, projection=fit.projection_map())
    row = with_sensor_errors(row, field_of_view.camera, values, belief.solution)
    if was_found:
        refined = judged(row, reported, advice)
        return replace(refined, refined=refined)
    causes = lens_causes(field_of_view.camera.given, field_of_view.camera.lens(values[LENS]))
    warnings += tuple(each.about(target) for each in causes)
    refined = judged(row, reported, advice)
    row = replace(blank, intrinsics=field_of_view.camera.given, sigma_px=fit.as_given_px)
    as_given = judged(row, fit.covering(reported), advice)
    if refined.verdict == "good" and as_given.verdict != "good":
        as_given = replace(as_given, reasons=(LENS_IS_OFF.about(target), *refined.reasons))
    return replace(as_given, overlay=fit.estimate, refined=refined)


def shortfall(axes: Sequence[str], settings: SolverSettings) -> Diagnostic:
    return SHORTFALL.filled(", ".join(axes), settings.limit_deg, 100 * settings.limit_m)


def _with_range_scale(estimate: Estimate) -> Estimate:
    effect = np.zeros(STATE_SIZE)
    effect[3:TIME] = RANGE_SCALE_SIGMA * estimate.T_target_source[:3, 3]
    return replace(estimate, covariance=estimate.covariance + np.outer(effect, effect))


def _without_boxes(stages: Sequence[StageResult]) -> tuple[Diagnostic, ...]:
    sought = (stage for stage in stages if stage.stage == BOXES)
    return next((s.advice for s in sought if s.estimate is None or has(s.advice, ROOM_ONLY)), ())


def _reported(
    estimate: Estimate, belief: Belief, settings: SolverSettings, has_initial: bool
) -> Estimate:
    # With no initial value, a weak fit is the least surprising one, and an unobservable one is not.
    limits = settings.limits if has_initial else UNOBSERVABLE_SHARE * belief.prior.sigmas[:TIME]
    if (estimate.sigmas[:TIME] <= settings.limits).any():
        return hold_at_initial(estimate, belief.prior, np.maximum(limits, settings.limits))
    # Nothing is claimed, so all there is to show is an overlay that fits: where the last fit ended.
    fits = [factor.about[POSE] for factor in belief.factors if POSE in factor.about]
    return replace(estimate, T_target_source=fits[-1])


def claimed_row(
    row: Transform, reported: Estimate, settings: SolverSettings, meaningless: Sequence[str]
) -> Transform:
    known = reported.sigmas[:TIME] <= settings.limits
    known[[AXES.index(axis) for axis in meaningless]] = False
    sigmas = np.concatenate([np.degrees(reported.sigmas[:3]), reported.sigmas[3:TIME]])
    claimed = tuple(float(s) if ok else None for s, ok in zip(sigmas, known, strict=True))
    timed = reported.sigmas[TIME] <= settings.limit_s
    return replace(
        row,
        T_target_source=reported.T_target_source,
        time_offset_s=reported.time_offset_s if timed else None,
        sigma_deg=claimed[:3],
        sigma_m=claimed[3:],
        sigma_time_s=float(reported.sigmas[TIME]) if timed else None,
        undetermined=tuple(axis for axis, ok in zip(AXES, known, strict=True) if not ok),
    )
