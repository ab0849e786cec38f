"""Solves every stage's factors together for one pair of frames, and judges the answer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic, has, without
from calib_nodes.geometry.poses import pose
from calib_nodes.methods.boxes.diagnostics import LONE_CORNER, ROOM_ONLY
from calib_nodes.methods.boxes.stage import STAGE as BOXES
from calib_nodes.methods.mirroring import MAY_BE_MIRRORED, MIRRORED, UPSIDE_DOWN, is_upside_down
from calib_nodes.methods.scene.drive_diagnostics import STABILISED
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.rig.belief import Belief
from calib_nodes.rig.decentering import average_over_decentering
from calib_nodes.rig.estimate import AXES, STATE_SIZE, TIME, Estimate
from calib_nodes.rig.keys import LENS, POSE
from calib_nodes.solver.axis_names import axes_in_words, axis_names, listed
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

SHORTFALL = Diagnostic(
    "undetermined", "Not determined: {}, in the axes of {}. `good` needs a σ of at most {}."
)
NOT_CONVERGED = Diagnostic(
    "not_converged",
    "The joint solve did not converge, so every axis is undetermined. The cause is not known: "
    "look at the report's overlays, and record again.",
)
LENS_IS_OFF = Diagnostic(
    "lens_is_off",
    "The given intrinsics are too far off: with them, the transform that overlays best is not the "
    "physical mounting. Give the refined lens (camera_info_*.yaml) to the camera's driver, and "
    "use refined.yaml.",
)
# 1σ of the scale error of the lidar's ranges. A camera cannot observe scale, so the translation has
# the same relative error. The value is assumed: it lies between a lidar's and a depth camera's.
RANGE_SCALE_SIGMA = 0.005


@dataclass(frozen=True)
class Solution:
    """One pair of frames. A failed one has no transform and no estimate."""

    target: str
    source: str
    verdict: Verdict
    reasons: tuple[Diagnostic, ...]
    transform: Transform | None = None
    # The physical mounting, before any undetermined axis is reset to its initial value.
    estimate: Estimate | None = None
    # The transform that overlays best with the given intrinsics, with its own covariance.
    overlay: Estimate | None = None
    # The physical mounting with the refined lens, where there is a camera.
    refined: "Solution | None" = None
    # The advice of the stages that gave an estimate, whatever the verdict.
    advice: tuple[Diagnostic, ...] = ()
    # Why no box was used, if boxes were sought.
    without_boxes: tuple[Diagnostic, ...] = ()
    # The values in `transform`, with the full covariance.
    reported: Estimate | None = None
    remarks: tuple[Diagnostic, ...] = ()
    # Whether `target` is a camera's optical frame, which decides what its axes are called.
    is_camera: bool = True


def joint_belief(
    stages: Sequence[StageResult], centre: Array | None, prior_deg: float, prior_m: float
) -> Belief | None:
    """None if no stage has an estimate. `centre` is the prior's mean. By default that is the last
    stage's rotation, with zero translation."""
    stages = usable_stages(stages)
    ends = [stage.estimate for stage in stages if stage.estimate is not None]
    if not ends:
        return None
    # Still views do not observe the time offset, so take it from the stage that knows it best.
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
    # A stage is outvoted only if it is the one stage whose removal makes all the others agree.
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
    is_camera: bool = True,
) -> Solution:
    """`stages` are in the order in which they ran. `meaningless` axes don't lower the verdict."""
    warnings = tuple(each for stage in stages for each in stage.warnings)
    advice = tuple(each for stage in stages for each in stage.advice)
    if has(advice, MIRRORED):
        return Solution(target, source, "failed", (MIRRORED,))
    if has(advice, UPSIDE_DOWN) and not _confirms_upside_down(stages, T_initial):
        # A mirrored image may determine every axis, and would otherwise be called good.
        advice, warnings = without(advice, UPSIDE_DOWN), (*warnings, MAY_BE_MIRRORED)
    belief, disputes, outvoted = by_majority(stages, T_initial, settings)
    if belief is None:
        return Solution(target, source, "failed", (*advice, *warnings))
    was_found = field_of_view is not None and field_of_view.lens_was_found
    belief = average_over_decentering(replace(belief, lens_was_found=True) if was_found else belief)
    estimate = covering_conflicts(belief.estimate, disputes, stages)
    # Two stages that disagree give the same conflict twice, so report one.
    conflicts = [each.in_words(DISAGREES) for each in disputes[-1:]]
    warnings += (outvoted.in_words(OUTVOTED),) if outvoted else ()
    conflicts += [NOT_CONVERGED] * (not belief.solution.converged)
    unclaimed = replace(estimate, covariance=belief.prior.covariance)
    # No fixed transform fits a stabilised image, so every axis is undetermined. The overlay's
    # error can still be computed.
    overlaid = estimate if belief.solution.converged else unclaimed
    estimate = unclaimed if has(warnings, STABILISED) else overlaid
    ends = {stage.stage: stage.estimate.T_target_source for stage in stages if stage.estimate}
    further = tuple(each for stage in stages if stage.estimate for each in stage.advice)
    # Advice to record more would mislead where a stage's σ was widened for a fault.
    advice *= not any(stage.unmodelled_rad for stage in stages)
    blank = Transform(target, source, np.eye(4), stages=ends, T_initial=T_initial)

    def judged(row: Transform, reported: Estimate, cure: Sequence[Diagnostic]) -> Solution:
        row = claimed_row(row, reported, settings, meaningless)
        missing = [axis for axis in row.undetermined if axis not in meaningless]
        reasons = tuple(conflicts)
        if missing:
            reasons = (shortfall(row, settings, is_camera, meaningless), *conflicts, *cure)
        verdict: Verdict = "partial" if missing or has((*reasons, *warnings), *VETOES) else "good"
        found = Solution(target, source, verdict, (*reasons, *warnings), row, estimate, estimate)
        return replace(
            found,
            advice=further,
            without_boxes=_without_boxes(stages),
            reported=reported,
            is_camera=is_camera,
            remarks=tuple(each for stage in stages for each in stage.remarks),
        )

    keeps_m = max(stage.keeps_offsets_m for stage in stages)
    reported = _reported(estimate, belief, settings, T_initial is not None, keeps_m)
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


def shortfall(
    row: Transform, settings: SolverSettings, is_camera: bool, meaningless: Sequence[str] = ()
) -> Diagnostic:
    """Names each undetermined axis of a `claimed_row`, with its σ and the limit that it missed."""
    names, found, limits = axis_names(row.target, is_camera), [], []
    for axis in (each for each in row.undetermined if each not in meaningless):
        sigma = row.all_sigmas[AXES.index(axis)]
        # σ is rounded up, so that it never reads the same as its limit.
        if axis in AXES[:3]:
            sigma, prior, limit = np.degrees(sigma), settings.prior_deg, f"{settings.limit_deg:g}°"
            size = f"{np.ceil(100 * sigma) / 100:g}°"
        else:
            prior, limit = settings.prior_m, f"{1000 * settings.limit_m:g} mm"
            size = f"{np.ceil(1000 * sigma):g} mm"
        # Near the prior's σ, the figure would say nothing about the data.
        figure = f"σ is {size}" if sigma <= UNOBSERVABLE_SHARE * prior else "not measured"
        found.append(f"{axes_in_words([axis], names)} ({figure})")
        limits.append(limit)
    return SHORTFALL.filled(listed(found), row.target, listed(list(dict.fromkeys(limits))))


def _confirms_upside_down(stages: Sequence[StageResult], T_initial: Array | None) -> bool:
    """Whether the guess has the camera upside down too, or the stops' edges were matched so."""
    by_edges = (s.stage == BOXES and s.estimate and not has(s.advice, LONE_CORNER) for s in stages)
    return (T_initial is not None and is_upside_down(T_initial)) or any(by_edges)


def _with_range_scale(estimate: Estimate) -> Estimate:
    effect = np.zeros(STATE_SIZE)
    effect[3:TIME] = RANGE_SCALE_SIGMA * estimate.T_target_source[:3, 3]
    return replace(estimate, covariance=estimate.covariance + np.outer(effect, effect))


def _without_boxes(stages: Sequence[StageResult]) -> tuple[Diagnostic, ...]:
    sought = (stage for stage in stages if stage.stage == BOXES)
    return next((s.advice for s in sought if s.estimate is None or has(s.advice, ROOM_ONLY)), ())


def _reported(
    estimate: Estimate, belief: Belief, settings: SolverSettings, has_initial: bool, keeps_m: float
) -> Estimate:
    # With no initial guess, a weakly observed axis keeps its fitted value. Only an unobservable
    # axis is reset to the prior's mean.
    limits = settings.limits if has_initial else UNOBSERVABLE_SHARE * belief.prior.sigmas[:TIME]
    limits = np.maximum(limits, np.repeat([0.0, keeps_m], 3))
    if (estimate.sigmas[:TIME] <= settings.limits).any():
        return hold_at_initial(estimate, belief.prior, np.maximum(limits, settings.limits))
    # No axis is determined. Report the last stage's fit, so that at least the overlay matches.
    fits = [factor.about[POSE] for factor in belief.factors if POSE in factor.about]
    return replace(estimate, T_target_source=fits[-1])


def claimed_row(
    row: Transform, reported: Estimate, settings: SolverSettings, meaningless: Sequence[str]
) -> Transform:
    """The row with the reported values. An axis whose σ is over its limit is undetermined."""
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
        all_sigmas=tuple(reported.sigmas[:TIME].tolist()),
    )
