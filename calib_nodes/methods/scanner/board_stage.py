"""A 2D lidar against a camera, from a printed board in several poses."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from calib_nodes.diagnostic import Diagnostic
from calib_nodes.estimation.problem import Solution
from calib_nodes.estimation.variables import Key
from calib_nodes.geometry.poses import error_deg_m, lengths
from calib_nodes.methods.boards import diagnostics
from calib_nodes.methods.boards.diagnostics import USED, BoardView
from calib_nodes.methods.boards.image_board import ImageBoard
from calib_nodes.methods.boards.printed_factors import WRONG_SIZE_SHARE
from calib_nodes.methods.boards.settings import BoardSettings
from calib_nodes.methods.evidence import Evidence, Mark, Table
from calib_nodes.methods.mirroring import UPSIDE_DOWN, is_upside_down
from calib_nodes.methods.scanner.line_fit import LinesFit, fit_lines
from calib_nodes.methods.scanner.line_search import (
    MIN_VIEWS,
    SAME_DEG,
    Answer,
    Crossing,
    better_scale,
    possible_crossings,
    search,
)
from calib_nodes.methods.scanner.lines import find_lines
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.rig.belief import LOOSE_DEG, LOOSE_M, Belief
from calib_nodes.rig.estimate import Estimate

NEEDS_PRINT = Diagnostic(
    "scanner_needs_print",
    "A 2D lidar sees too little of boxes, plain boards and still scenes: show it a printed target "
    "and give --target-file or --squares, or record a drive with turns.",
)
TOO_FEW = Diagnostic(
    "scanner_few_boards",
    "A 2D lidar needs the board in {} poses or more, and both sensors saw it in at most {}: hold "
    "it across the scan, clear of walls, and tilt it anew each time.",
)
NO_AGREEMENT = Diagnostic(
    "scanner_boards_disagree",
    "No single transform puts the scan on the board in most views: check that the scan crosses "
    "the board, the size of its print, and that each scan is paired with its own image.",
)
WRONG_SCALE = Diagnostic(
    "scanner_wrong_print_size",
    "The scans fit a print of about {:.2f} times the stated size: measure a square or a marker "
    "again, and correct --square-size or the target file.",
)
LEFT_OPEN = Diagnostic(
    "boards_stand_alike",
    "The boards all share one axis, as upright ones do, so the 2D lidar's height and tilt are not "
    "determined: also lean the board forward and back by 20° or more.",
)
MORE_POSES = Diagnostic(
    "scanner_more_poses",
    "Show the board in more poses: near and far, to each side, and leaning far forward and back.",
)


class ScannedBoards:
    """The part of a printed target's stage that takes a 2D lidar's views."""

    def __init__(
        self, name: str, camera: str, settings: BoardSettings, key: Callable[[ImageBoard], Key]
    ) -> None:
        """`key` gives the variable that holds a board's print errors."""
        self._name, self._camera, self._settings, self._print_key = name, camera, settings, key
        # For each view, how the last call of `result` used it.
        self.outcomes: dict[str, str] = {}

    def result(
        self,
        views: Mapping[str, BoardView],
        belief: Belief | None,
        lens_warnings: Callable[[Solution], tuple[Diagnostic, ...]],
    ) -> StageResult:
        apart_m = self._settings.max_apart_m
        possible = [
            each
            for name, view in views.items()
            for each in possible_crossings(name, view.image, find_lines(view.view.scan), apart_m)
        ]
        answers, fit = _nearest(search(possible, apart_m), belief), None
        scale = better_scale(possible, apart_m, answers)
        if len(answers) == 1 and not scale:
            near = Estimate.around(answers[0].T_camera_lidar, LOOSE_DEG, LOOSE_M)
            loose = Belief(near) if belief is None else belief.of_sensors(near)
            fit = fit_lines(answers[0], views, self._print_key, loose)
        self.outcomes = {name: _outcome(view, possible, fit) for name, view in views.items()}
        evidence = self._evidence(list(views.values()), fit)
        if fit is None:
            advice = _why_nothing(list(views.values()), possible, answers)
            advice = WRONG_SCALE.filled(scale) if scale else advice
            return StageResult(self._name, advice=(advice,), evidence=evidence)
        scales = [1 + fit.solution.values[self._print_key(c.board)][0] for c in fit.crossings]
        scale = max(scales, key=lambda each: abs(each - 1))
        warnings = (
            *[WRONG_SCALE.filled(scale)] * bool(abs(scale - 1) > WRONG_SIZE_SHARE),
            # A mirrored image fits as well, with the lidar turned over.
            *[UPSIDE_DOWN] * is_upside_down(answers[0].T_camera_lidar),
            *diagnostics.left_out(self.outcomes),
            *lens_warnings(fit.solution),
        )
        advice = LEFT_OPEN if fit.open_count else MORE_POSES
        return StageResult(self._name, (fit.factor,), (advice,), warnings, evidence)

    def _evidence(self, views: Sequence[BoardView], fit: LinesFit | None) -> Evidence:
        used = list(zip(fit.crossings, fit.gaps_m, strict=True)) if fit else []
        marks, rows = [], []
        for view in views:
            name, lens = view.view.name, view.view.image.intrinsics
            own = [pair for pair in used if pair[0].view == name]
            for crossing, gaps_m in own:
                ends, outline = crossing.line.ends, crossing.board.outline_px(lens)
                marks.append(Mark(self._camera, name, "board", (ends,), outline))
                off = "{:+.1f}, {:+.1f}".format(*1000 * gaps_m[[0, -1]])
                rows.append((name, USED, f"{lengths(ends.mean(axis=0)):.2f}", off))
            if not own:
                outlines = (board.outline_px(lens) for board in view.image[:1])
                marks += [Mark(self._camera, name, "board", (), o, used=False) for o in outlines]
                rows.append((name, self.outcomes[name], "", ""))
        header = ("view", "outcome", "range (m)", "the line's ends off the plane (mm)")
        tables = (Table(f"Boards, {self._camera}", header, tuple(rows)),) * bool(rows)
        return Evidence(tuple(view.view for view in views), tuple(marks), tables=tables)


def _nearest(answers: Sequence[Answer], belief: Belief | None) -> Sequence[Answer]:
    """Uses the guess only to choose between answers that fit equally well."""
    if belief is None or len(answers) < 2:
        return answers
    T = belief.estimate.T_target_source
    return [a for a in answers if error_deg_m(a.T_camera_lidar, T)[0] < SAME_DEG][:1] or answers


def _outcome(view: BoardView, possible: Sequence[Crossing], fit: LinesFit | None) -> str:
    if fit and view.view.name in (each.view for each in fit.crossings):
        return USED
    if not view.image:
        return "no board in the image"
    has_line = view.view.name in (each.view for each in possible)
    return "waits for more poses" if has_line and not fit else "no line of the scan is on the board"


def _why_nothing(
    views: Sequence[BoardView], possible: Sequence[Crossing], answers: Sequence[Answer]
) -> Diagnostic:
    if not any(view.image for view in views):
        return diagnostics.why_nothing(views, False)
    if (count := len(np.unique([each.view for each in possible]))) < MIN_VIEWS:
        return TOO_FEW.filled(MIN_VIEWS, count)
    return diagnostics.AMBIGUOUS if len(answers) > 1 else NO_AGREEMENT
