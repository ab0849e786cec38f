"""The natural scene on still views: find the peak of the cues, and show that it has no rival."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic
from calib_nodes.estimation.variables import Prior
from calib_nodes.geometry.poses import error_deg_m, lengths, pose, transform
from calib_nodes.methods.evidence import Evidence, Table
from calib_nodes.methods.scene import STAGE
from calib_nodes.methods.scene.cue_factor import cue_factor
from calib_nodes.methods.scene.cues import Cue, find_cues
from calib_nodes.methods.scene.intensity_match import match_intensity, point_spacing_rad
from calib_nodes.methods.scene.peak import Peak, climb, hops
from calib_nodes.methods.scene.search import likely_turns, mutual_information
from calib_nodes.methods.scene.settings import NaturalSettings
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.rig.belief import Belief
from calib_nodes.rig.camera_model import CameraModel
from calib_nodes.rig.ego_motion import delay_errors
from calib_nodes.rig.estimate import Estimate
from calib_nodes.rig.keys import LENS, POSE
from calib_nodes.sensors.frames import View

MAX_VIEWS = 8
DENSE_SPACING_RAD = np.radians(0.35)
SEARCH_BLUR_RAD, MIDDLE_BLUR_RAD = np.radians(0.25), np.radians(0.16)
FINE_BLUR_RAD = np.radians(0.09)
SEARCH_POINTS, CLIMB_POINTS, FINE_POINTS = 2000, 6000, 100_000
TRIED_PEAKS, MAX_HOP_ROUNDS = 3, 3
# A picture taken from a moving vehicle is also out along the road, by its speed times the delay.
TRIED_SHIFTS_M = [(0, 0, z) for z in (-0.25, 0, 0.25)]
# Where near things make up the cues, a guess that is a hand's width off hides their peak.
FURTHER_SHIFTS_M = [(x, y, z) for x in (-0.07, 0.07) for y in (-0.07, 0.07) for z in (-0.12, 0.12)]
# How far the climb may stray from a guess.
GUESS_SIGMAS = np.array([np.radians(5.0)] * 3 + [0.1, 0.1, 0.25])
# A peak this far from the best is a rival, and leaves the matter open if it is nearly as high.
RIVAL_DEG, RIVAL_SHARE = 1.5, 0.9
MIN_SCORE = 12.0
LENS_ROUNDS = 2
NO_GUESS = Diagnostic(
    "still_needs_guess",
    "With no target, a cloud that is sparse or has no intensity needs a rough --initial.",
)
NO_INTENSITY = Diagnostic(
    "no_intensity", "The cloud has no intensity, so only its jumps in depth could be matched."
)
NO_MATCH = Diagnostic(
    "no_intensity_match",
    "Too few features match between the cloud's intensity and the image: "
    "choose a scene with posters or markings, or give a rough --initial.",
)
NO_CUES = Diagnostic(
    "no_cues",
    "The natural scene gives nothing to match, as the images are dark or featureless "
    "or few points fall in them: add light, and check --initial.",
)
NO_PEAK = Diagnostic(
    "no_peak",
    "No one transform stands out in the natural scene: add views with poles, markings and "
    "near objects, or give a closer --initial.",
)
WEAK = Diagnostic(
    "still_views_weak",
    "Still views show some axes only weakly: add views with things both near and far.",
)


def calibrate_still(
    views: Sequence[View], belief: Belief | None, settings: NaturalSettings
) -> StageResult:
    views = views[:: -(-len(views) // MAX_VIEWS)]
    lacking = (NO_INTENSITY,) * (views[0].scan.intensity is None)
    dense = not lacking and point_spacing_rad(views[0].scan.points) < DENSE_SPACING_RAD
    T_matched = match_intensity(views[0]) if dense else None
    if T_matched is not None:
        T_guess, peaks = T_matched, []
    elif belief is None:
        return _nothing(views, *lacking, NO_MATCH if dense else NO_GUESS)
    else:
        T_guess = belief.estimate.T_target_source
        peaks = _peaks(views, T_guess, np.radians(settings.search_deg))
        if not peaks:
            return _nothing(views, *lacking, NO_CUES)
        if not _stands_out(peaks):
            return _nothing(views, *lacking, NO_PEAK)

    T, prior = peaks[0].T_camera_lidar if peaks else T_guess, Prior(GUESS_SIGMAS, T_guess)
    levels = [(MIDDLE_BLUR_RAD, CLIMB_POINTS), *[(FINE_BLUR_RAD, FINE_POINTS)] * (not peaks)]
    camera = CameraModel(views[0].image.intrinsics)
    near = Belief(Estimate(T_guess, 0.0, np.diag([*GUESS_SIGMAS**2, 1.0])))
    lens, points = near.values[LENS], views[0].scan.points
    spacing_rad = point_spacing_rad(points[camera.given.project_visible(transform(T, points))[1]])
    for blur_rad, count in [*levels, *levels[-1:] * (LENS_ROUNDS - 1)]:
        through = [replace(v, image=replace(v.image, intrinsics=camera.lens(lens))) for v in views]
        cues = _cues(through, T, blur_rad, 0.0, count)
        if not cues:
            return _nothing(views, *lacking, NO_CUES)
        peak = climb(cues, T, prior, rounds=30)
        # A dense cloud was gathered over seconds, and so by a lidar that stood.
        range_m = float(np.median(np.concatenate([lengths(c.points) for c in cues]))) * bool(peaks)
        about = {POSE: peak.T_camera_lidar, LENS: lens}
        factor = cue_factor(cues, camera, about, spacing_rad, range_m)
        values = replace(near, factors=(factor,)).values
        T, lens = values[POSE], values[LENS]
    factor = factor.with_error(factor.jacobians[POSE] @ delay_errors(T, range_m))
    return StageResult(STAGE, (factor,), (*lacking, WEAK), (), _evidence(views, cues, peak, peaks))


def _nothing(views: Sequence[View], *advice: Diagnostic) -> StageResult:
    return StageResult(STAGE, advice=advice, evidence=Evidence(tuple(views)))


def _cues(
    views: Sequence[View], T: Array, blur_rad: float, margin_rad: float, points: int
) -> list[Cue]:
    each = max(points // len(views), 1500)
    return [cue for view in views for cue in find_cues(view, T, blur_rad, margin_rad, each)]


def _peaks(views: Sequence[View], T_guess: Array, reach_rad: float) -> list[Peak]:
    coarse = _cues(views, T_guess, SEARCH_BLUR_RAD, reach_rad, SEARCH_POINTS)
    finer = _cues(views, T_guess, MIDDLE_BLUR_RAD, reach_rad, CLIMB_POINTS)
    if not coarse or not finer:
        return []
    peaks, prior = [], Prior(GUESS_SIGMAS, T_guess)
    for shifts_m in (TRIED_SHIFTS_M, FURTHER_SHIFTS_M):
        for shift_m in shifts_m:
            for T in likely_turns(
                coarse, pose(np.eye(3), shift_m) @ T_guess, reach_rad, TRIED_PEAKS
            ):
                peaks.append(climb(finer, T, prior, rounds=5))
        for _ in range(MAX_HOP_ROUNDS):
            best = max(peaks, key=lambda peak: peak.score)
            peaks += [climb(finer, T, prior, rounds=4) for T in hops(best)]
            if max(peak.score for peak in peaks) < 1.02 * best.score:
                break
        peaks.sort(key=lambda peak: -peak.score)
        if _stands_out(peaks):
            break
    return peaks


def _stands_out(peaks: Sequence[Peak]) -> bool:
    best = peaks[0]
    rivals = [
        p.score for p in peaks if error_deg_m(p.T_camera_lidar, best.T_camera_lidar)[0] > RIVAL_DEG
    ]
    return best.score > MIN_SCORE and max(rivals, default=0.0) < RIVAL_SHARE * best.score


def _evidence(
    views: Sequence[View], cues: Sequence[Cue], peak: Peak, tried: Sequence[Peak]
) -> Evidence:
    T = peak.T_camera_lidar
    shared = [mutual_information(cue, T) for cue in cues if cue.kind == "intensity"]
    rows = tuple(
        (f"{p.score:.1f}", f"{error_deg_m(p.T_camera_lidar, T)[0]:.2f}")
        for p in tried[:8] or [peak]
    )
    note = f"Intensity and brightness share {max([*shared, 0]):.3f} nats at the result."
    table = Table(
        "Peaks of the natural scene's score", ("score", "from the result (°)"), rows, note
    )
    return Evidence(tuple(views), tables=(table,))
