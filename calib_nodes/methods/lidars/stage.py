"""One lidar against another: a coarse registration, then a solve on their shared surfaces."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.estimation.resampling import jackknife
from calib_nodes.estimation.variables import Values
from calib_nodes.geometry.poses import difference
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.methods.evidence import Evidence, Table
from calib_nodes.methods.lidars.overlap import KEPT_KEYS, Overlap, measure_overlap
from calib_nodes.methods.lidars.registration import Registration, register
from calib_nodes.methods.lidars.scan_groups import ScanGroup, scan_groups
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.rig.belief import LOOSE_DEG, LOOSE_M, Belief
from calib_nodes.rig.estimate import Estimate
from calib_nodes.rig.keys import CLOCK, POSE
from calib_nodes.sensors.frames import Scan
from calib_nodes.threads import mapped

STAGE = "surfaces"
# How far apart patches are, as a share of the source's median range.
SPACING, STILL_SPACINGS = 0.15, np.geomspace(0.07, 0.2, 8)
MAX_ROUNDS, SETTLED_SIGMAS, PRIOR_S = 6, 2.0, 0.05
MIN_OVERLAP = 0.15
# Another answer that has this share of the best one's overlap is not ruled out.
RIVAL_SHARE = 0.95
NO_OVERLAP = Diagnostic(
    "lidars_no_overlap",
    "The two lidars' clouds could not be brought together: drive a figure of eight among walls "
    "and furniture, or give a nearer --initial.",
)
AMBIGUOUS = Diagnostic(
    "lidars_ambiguous",
    "The two lidars' clouds fit in more than one way, as in a symmetric room: drive with turns, "
    "or choose a place with more in it.",
)
MORE_SURFACES = Diagnostic(
    "lidars_more_surfaces",
    "Let both lidars see more walls that face different ways, or drive with turns.",
)


def calibrate_lidars(
    target: Sequence[Scan],
    source: Sequence[Scan],
    guess: Estimate,
    tracks: Sequence[Trajectory] = (),
    source_tracks: Sequence[Trajectory] = (),
) -> StageResult:
    """The scans are keyframes, and `tracks` the target's. With none, the first scans are used."""
    groups = scan_groups(target, source, tracks, guess.time_offset_s)
    answers = register(*groups[0].maps(source_tracks, guess.values), guess) if groups else []
    if not answers or answers[0].overlap < MIN_OVERLAP:
        return StageResult(STAGE, advice=(NO_OVERLAP,))
    T = answers[0].T_target_source
    belief = Belief(Estimate.around(T, LOOSE_DEG, LOOSE_M, guess.time_offset_s, PRIOR_S))
    values = _settled(groups[0], belief)

    def measured(pair: tuple[ScanGroup, float]) -> Overlap | None:
        return measure_overlap(pair[0], belief, values, pair[1])

    lone = len(groups) == 1
    tried = (
        [(groups[0], each) for each in STILL_SPACINGS] if lone else [(g, SPACING) for g in groups]
    )
    overlaps = list(filter(None, mapped(measured, tried)))
    if not overlaps:
        return StageResult(STAGE, advice=(NO_OVERLAP,))
    # Cut up in several ways, a lone group's returns still count once.
    blocks = [each.factor.scaled(len(overlaps) ** -0.5 if lone else 1.0) for each in overlaps]
    factor = jackknife(blocks, belief.priors, (POSE, CLOCK), KEPT_KEYS)[0]
    rivals = [each for each in answers[1:] if each.overlap > RIVAL_SHARE * answers[0].overlap]
    factor = _covering(factor, rivals, T)
    advice = (*[AMBIGUOUS] * bool(rivals), MORE_SURFACES)
    return StageResult(STAGE, (factor,), advice, (), _evidence(overlaps, answers[0]))


def _settled(group: ScanGroup, belief: Belief) -> Values:
    """Surfaces are found and solved on in turn, until the answer stays within its noise."""
    estimate = belief.prior
    for _ in range(MAX_ROUNDS):
        if (overlap := measure_overlap(group, belief, estimate.values, SPACING)) is None:
            break
        before, estimate = estimate, replace(belief, factors=(overlap.factor,)).estimate
        if (np.abs(estimate.minus(before)) < SETTLED_SIGMAS * estimate.sigmas).all():
            break
    return estimate.values


def _covering(factor: LinearFactor, rivals: Sequence[Registration], T: Array) -> LinearFactor:
    if not rivals:
        return factor
    gaps = np.array([difference(rival.T_target_source, T) for rival in rivals])
    return factor.with_error(factor.jacobians[POSE] @ gaps.T)


def _evidence(overlaps: Sequence[Overlap], registration: Registration) -> Evidence:
    gaps_m = np.concatenate([each.gaps_m for each in overlaps])
    row = (
        f"{registration.overlap:.0%}",
        str(len(gaps_m)),
        f"{1000 * np.median(np.abs(gaps_m)):.1f}",
    )
    header = ("overlap", "shared surfaces", "their median gap (mm)")
    return Evidence(tables=(Table("Lidar to lidar", header, (row,)),))
