"""Adds up every stage's observations for one pair of frames, and judges the answer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import pose
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.observations.fit import fit
from calib_nodes.rig.estimate import AXES, TIME, Estimate
from calib_nodes.setting import setting
from calib_nodes.solver.calibration import Transform, Verdict
from calib_nodes.solver.uncertainty import (
    BLIND_SHARE,
    cover_disagreement,
    hold_at_initial,
    without_wrong_turns,
)

FREE_M = 3.0


@dataclass(frozen=True)
class SolverSettings:
    limit_deg: float = setting(0.5, "An angle whose 1σ is above this is undetermined.")
    limit_m: float = setting(0.05, "An offset whose 1σ is above this is undetermined.")
    limit_s: float = setting(0.05, "A time offset whose 1σ is above this is not reported.")
    prior_deg: float = setting(30.0, "1σ assumed for an angle that the data does not show.")
    prior_m: float = setting(1.0, "1σ assumed for an offset that the data does not show.")

    @property
    def limits(self) -> Array:
        return np.array([np.radians(self.limit_deg)] * 3 + [self.limit_m] * 3)


@dataclass(frozen=True)
class Solution:
    """One pair of frames. A failed one has no transform and no estimate."""

    target: str
    source: str
    verdict: Verdict
    reasons: tuple[str, ...]
    transform: Transform | None = None
    # The fit itself, before any undetermined axis was put back to its initial value.
    estimate: Estimate | None = None


def solve(
    target: str,
    source: str,
    stages: Sequence[StageResult],
    settings: SolverSettings,
    T_initial: Array | None = None,
    meaningless: Sequence[str] = (),
) -> Solution:
    """`stages` are in the order in which they ran. `meaningless` axes don't lower the verdict."""
    warnings = [sentence for stage in stages for sentence in stage.warnings]
    advice = [sentence for stage in stages for sentence in stage.advice]
    stages = without_wrong_turns(stages)
    ends = {s.stage: s.estimate for s in stages if s.estimate is not None and s.observations}
    if not ends:
        return Solution(target, source, "failed", (*advice, *warnings))

    start = list(ends.values())[-1]
    centre = pose(start.T_target_source[:3, :3]) if T_initial is None else T_initial
    prior = Estimate.around(centre, settings.prior_deg, settings.prior_m, _time_offset_s(ends))
    start = replace(start, time_offset_s=prior.time_offset_s)
    observations = [observation for stage in stages for observation in stage.observations]
    estimate, conflicts = cover_disagreement(fit(observations, prior, start).estimate, stages)
    # With no initial value, a weak fit is the least surprising one, and only a blind one is not.
    limits = settings.limits if T_initial is not None else BLIND_SHARE * prior.sigmas[:TIME]
    if (estimate.sigmas[:TIME] <= settings.limits).any():
        reported = hold_at_initial(estimate, prior, np.maximum(limits, settings.limits))
    else:
        # Nothing is claimed, so all there is to show is an overlay that fits. The prior has kept
        # the angles plausible, and the offsets may now follow the data alone.
        free = Estimate.around(estimate.T_target_source, 0.01, FREE_M, estimate.time_offset_s)
        reported = replace(fit(observations, free).estimate, covariance=estimate.covariance)

    known = reported.sigmas[:TIME] <= settings.limits
    known[[AXES.index(axis) for axis in meaningless]] = False
    sigmas = np.concatenate([np.degrees(reported.sigmas[:3]), reported.sigmas[3:TIME]])
    claimed = tuple(float(s) if ok else None for s, ok in zip(sigmas, known, strict=True))
    timed = reported.sigmas[TIME] <= settings.limit_s
    transform = Transform(
        target,
        source,
        reported.T_target_source,
        time_offset_s=reported.time_offset_s if timed else None,
        sigma_deg=claimed[:3],
        sigma_m=claimed[3:],
        sigma_time_s=float(reported.sigmas[TIME]) if timed else None,
        undetermined=tuple(axis for axis, ok in zip(AXES, known, strict=True) if not ok),
        stages={name: end.T_target_source for name, end in ends.items()},
        T_initial=T_initial,
    )
    missing = [axis for axis in transform.undetermined if axis not in meaningless]
    if not missing:
        return Solution(target, source, "good", (*conflicts, *warnings), transform, estimate)
    shortfall = (
        f"The data does not fix {', '.join(missing)} "
        f"to {settings.limit_deg:g}° and {100 * settings.limit_m:g} cm."
    )
    reasons = (shortfall, *conflicts, *advice, *warnings)
    return Solution(target, source, "partial", reasons, transform, estimate)


def _time_offset_s(ends: dict[str, Estimate]) -> float:
    """The best known one: a stage on still views knows nothing of time."""
    return min(ends.values(), key=lambda end: end.sigmas[TIME]).time_offset_s
