"""`calib check`: measure again, without trusting the saved calibration, and compare."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import has, texts
from calib_nodes.errors import InputError
from calib_nodes.geometry.frame_tree import FrameTree
from calib_nodes.methods.boards.diagnostics import plane_distances_m
from calib_nodes.methods.boards.printed_stage import PrintedStage
from calib_nodes.methods.evidence import Evidence, Table
from calib_nodes.methods.scene.drift import MOVES, Answer, Judgement, amount, judge_drift
from calib_nodes.methods.scene.settings import CheckSettings
from calib_nodes.pipeline.camera_run import CameraRun
from calib_nodes.pipeline.guess import tf_row
from calib_nodes.pipeline.job import Job
from calib_nodes.pipeline.run import measure
from calib_nodes.pipeline.saved_lenses import WithSavedLenses
from calib_nodes.pipeline.settings import Settings
from calib_nodes.recordings.recording import Recording
from calib_nodes.results.matching import match_rows
from calib_nodes.results.objections import FROM_TF, misnamed, unfinished, with_objections
from calib_nodes.rig.estimate import AXES, Estimate
from calib_nodes.solver.calibration import Calibration, Outcome, Transform
from calib_nodes.solver.faults import VETOES, faults_among
from calib_nodes.solver.solve import SHORTFALL, Solution

MIN_BOARD_VIEWS = 3
NOTHING_MEASURED = Judgement("cannot tell", "Nothing could be measured.")
FAILED_OWN_TESTS = Judgement("cannot tell", "The fresh measurement failed its own tests.")
LENS_SPOILS_OVERLAY = "But the intrinsics are off, which spoils overlays: `calib run` refines them."


@dataclass(frozen=True)
class CameraCheck:
    # The saved row, under the recording's names.
    saved: Transform
    judgement: Judgement
    reasons: tuple[str, ...] = ()
    # The lidar's points from a checkerboard's plane: their mean, standard deviation and RMS.
    board_mm: tuple[float, float, float] | None = None


@dataclass(frozen=True)
class Check:
    cameras: tuple[CameraCheck, ...]
    # The saved transforms over this recording's views, for the overlays and the report.
    outcome: Outcome
    # Of a rig: each lidar against another or against the base, and what was not checked.
    lidars: tuple[CameraCheck, ...] = ()
    notes: tuple[str, ...] = ()
    imus: tuple[CameraCheck, ...] = ()

    @property
    def answer(self) -> Answer:
        answers = {each.judgement.answer for each in (*self.cameras, *self.lidars, *self.imus)}
        return "off" if "off" in answers else "holds" if answers == {"holds"} else "cannot tell"


def check(recording: Recording, saved: Calibration | None, job: Job, settings: Settings) -> Check:
    """The saved calibration is only a rough guess to the measurement, as `--initial` would be.

    With none, the recording's own static TF is judged.
    """
    job, saved = replace(job, initial=saved), saved or _static_tf(recording)
    rows = match_rows(saved, recording.cameras)
    seen = WithSavedLenses(recording, rows)
    runs, solutions = measure(cast(Recording, seen), job, settings, list(rows))
    checks = []
    for run, solution in zip(runs, solutions, strict=True):
        row = rows[run.camera]
        checked = _noted(
            _check_camera(run, solution, row, settings.check), seen.lenses[run.camera].note
        )
        # A folder of views has no frames of its own.
        names = misnamed(saved, row, run.camera, run.lidar) * recording.is_drive
        judgement = with_objections(checked.judgement, unfinished(saved, row), names)
        checks.append(replace(checked, judgement=judgement))
    return Check(tuple(checks), shown(saved, checks, (), [run.evidence for run in runs]))


def shown(
    saved: Calibration,
    cameras: Sequence[CameraCheck],
    lidars: Sequence[CameraCheck],
    found: Sequence[Evidence],
) -> Outcome:
    """The saved rows over this recording's views.

    The marks' residuals are left out, as they belong to the new solve.
    """
    evidence = Evidence(tables=(_table([*cameras, *lidars]),))
    for each in found:
        evidence += Evidence(each.views, tuple(replace(m, residual_px=None) for m in each.marks))
    return Outcome(replace(saved, transforms=tuple(c.saved for c in cameras)), evidence)


def _static_tf(recording: Recording) -> Calibration:
    tree, lidar = FrameTree(recording.tf_tree), recording.lidars[0]
    rows = {camera: tf_row(tree, camera, lidar) for camera in recording.cameras}
    if not rows:
        raise InputError(
            f"there is no camera, and no static TF joins {lidar} to another lidar or to the wheel "
            "odometry's frame: give --calibration FILE, or record /tf_static too"
        )
    if loose := [camera for camera, row in rows.items() if row is None]:
        raise InputError(
            f"no static TF in the recording joins {lidar} to {', '.join(loose)}: "
            "give --calibration FILE, or record /tf_static too"
        )
    return Calibration.of("partial", (FROM_TF,), tuple(filter(None, rows.values())))


def _noted(checked: CameraCheck, note: str) -> CameraCheck:
    return replace(checked, reasons=(*checked.reasons, note)) if note else checked


def judged(
    T_saved: Array,
    overlay: Estimate,
    mounting: Estimate,
    settings: CheckSettings,
    moves: tuple[str, ...] = MOVES,
) -> Judgement:
    """Compares with the best-overlay transform, which is measured more precisely.

    A saved transform that matches the physical mounting holds too, and then the lens is at fault.
    """
    by_overlay, by_mounting = (
        judge_drift(T_saved, each, settings, moves) for each in (overlay, mounting)
    )
    if by_overlay.answer == "off" and by_mounting.answer == "holds":
        return replace(by_mounting, sentence=f"{by_mounting.sentence} {LENS_SPOILS_OVERLAY}")
    return by_overlay


def _check_camera(
    run: CameraRun, solution: Solution, row: Transform, settings: CheckSettings
) -> CameraCheck:
    saved = replace(row, target=run.camera, source=run.lidar)
    if solution.estimate is None or solution.overlay is None:
        return with_reasons(saved, NOTHING_MEASURED, solution)
    judgement = judged(saved.T_target_source, solution.overlay, solution.estimate, settings)
    if not (isinstance(run.target, PrintedStage) and run.target.used):
        return with_reasons(saved, judgement, solution)
    under_saved, under_best = (
        np.concatenate([plane_distances_m(match, T) for match in run.target.used])
        for T in (saved.T_target_source, solution.overlay.T_target_source)
    )
    judgement = _on_boards(judgement, under_saved, under_best, len(run.target.used), settings)
    if judgement.answer == "holds" and has((solution.refined or solution).reasons, SHORTFALL):
        # The distances from parallel boards do not change with a shift along them.
        judgement = replace(judgement, answer="cannot tell")
    mean, spread, rms = 1000 * np.array([under_saved.mean(), under_saved.std(), _rms(under_saved)])
    return replace(
        with_reasons(saved, judgement, solution),
        reasons=texts(solution.reasons),
        board_mm=(float(mean), float(spread), float(rms)),
    )


def with_reasons(saved: Transform, judgement: Judgement, solution: Solution) -> CameraCheck:
    """Adds the measurement's reasons. A measurement that failed a test cannot confirm a row."""
    if has(solution.reasons, *VETOES) and judgement.answer == "holds":
        judgement = FAILED_OWN_TESTS
    is_open = judgement.answer == "cannot tell"
    reasons = texts(solution.reasons) if is_open else faults_among(solution.reasons)
    return CameraCheck(saved, judgement, reasons)


def _on_boards(
    by_axes: Judgement, under_saved: Array, under_best: Array, views: int, settings: CheckSettings
) -> Judgement:
    """Judges by sqrt(rms_saved² - rms_best²), which removes the lidar's own noise."""
    sentence = (
        f"In {views} views, the lidar's points lie {1000 * under_saved.mean():+.1f} ± "
        f"{1000 * under_saved.std():.1f} mm from the board's plane: {1000 * _rms(under_saved):.1f} "
        f"mm RMS, against {1000 * _rms(under_best):.1f} mm for a fresh calibration."
    )
    added_m = np.sqrt(max(_rms(under_saved) ** 2 - _rms(under_best) ** 2, 0.0))
    if by_axes.answer == "off" or added_m > settings.board_tolerance_m:
        return replace(
            by_axes,
            answer="off",
            sentence=f"{sentence} {by_axes.sentence if by_axes.off_axes else 'Calibrate again.'}",
        )
    return replace(
        by_axes, answer="holds" if views >= MIN_BOARD_VIEWS else "cannot tell", sentence=sentence
    )


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _table(checks: Sequence[CameraCheck]) -> Table:
    rows = tuple(
        (
            f"{c.saved.target} from {c.saved.source}",
            *(f"{amount(k, errors[k])} ± {amount(k, sigmas[k])}" for k in range(6)),
        )
        for c in checks
        if (errors := c.judgement.errors) is not None and (sigmas := c.judgement.sigmas) is not None
    )
    return Table("The saved calibration minus the measured one", ("", *AXES), rows, "± is 1σ.")
