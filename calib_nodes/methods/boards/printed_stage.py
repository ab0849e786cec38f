"""A printed target: the camera gives the board's whole pose, and so does the lidar."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic
from calib_nodes.estimation.problem import Solution
from calib_nodes.estimation.variables import Key
from calib_nodes.geometry.poses import invert, transform
from calib_nodes.methods.boards import mismatch
from calib_nodes.methods.boards.board_fit import BoardFactors, BoardFit
from calib_nodes.methods.boards.diagnostics import BoardView
from calib_nodes.methods.boards.image_board import ImageBoard, locate
from calib_nodes.methods.boards.matching import Match
from calib_nodes.methods.boards.printed import PrintedTarget
from calib_nodes.methods.boards.printed_cloud import (
    find_in_cloud,
    measured_outline_m,
    measured_scale,
)
from calib_nodes.methods.boards.printed_factors import (
    CORNER_SIGMA_PX,
    GRID_NOISE,
    PRINT,
    WRONG_SIZE_SHARE,
    board_key,
    printed_factors,
)
from calib_nodes.methods.boards.settings import BoardSettings
from calib_nodes.methods.boards.sightings import find_targets
from calib_nodes.methods.boards.stage import BoardStage
from calib_nodes.methods.scanner.board_stage import ScannedBoards
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.rig.belief import Belief
from calib_nodes.rig.keys import LENS
from calib_nodes.sensors.frames import View

# How many images, and how many clouds, are examined for a mistake in the target's description.
COUNTED_VIEWS, MEASURED_VIEWS = 5, 2
# The relative σ of one view's board size, and a wide σ for the range offset: some lidars read 0.1 m
# too long.
SIZE_SIGMA_SHARE, WORST_OFFSET_SIGMA_M = 0.006, 0.04
# The cosine of 60°.
LEAST_UPRIGHT = 0.5
WRONG_FOCAL_SHARE, POOR_LENS_PX = 0.015, 0.5
OFF_GRID = Diagnostic(
    "pattern_off_grid",
    "Even under refined intrinsics the pattern's reprojection error is {:.1f} px: check the lens "
    "model, and that the board is rigid and the images are sharp.",
)
WRONG_FOCAL = Diagnostic(
    "wrong_focal_length",
    "The intrinsics as given are poor: these views change the focal length by {:+.1f}%.",
)
WRONG_SIZE = Diagnostic(
    "wrong_square_size",
    "The lidar measures {} of {:.3f} m, not {:g} m: measure one again, and correct {}.",
)
WRONG_OUTLINE = Diagnostic(
    "wrong_printed_board_size",
    "The lidar measures a board of {:.2f} × {:.2f} m, not {:g} × {:g} m: "
    "correct board_size in the target file.",
)
UNFIT = Diagnostic(
    "board_fits_no_pose",
    "The board is in the images, but its points fit no pose through this lens: "
    "check the intrinsics, and the target's lengths.",
)


class PrintedStage(BoardStage):
    # Results and the live suite know every printed target by this name.
    name = "checkerboard"
    self_evident = False

    def __init__(
        self,
        camera: str,
        settings: BoardSettings,
        targets: Sequence[PrintedTarget],
        by_flags: bool = False,
    ) -> None:
        """`by_flags` is true if the target came from --squares, and not from a file."""
        super().__init__(camera, settings)
        self.targets, self._by_flags = targets, by_flags
        self._scanned = ScannedBoards(self.name, camera, settings, self._print_key)
        # Caches `_misstated`, which a live node calls again on the same views after each new one.
        self._judged: tuple[object, Diagnostic | None] = (None, None)

    def detect(self, view: View) -> BoardView:
        seen = find_targets(view.image.pixels.gray(), self.targets)
        located = (locate(view.image.intrinsics, each, k) for k, each in enumerate(seen))
        boards = [board for board in located if board is not None]
        in_cloud = [] if view.scan.is_planar else find_in_cloud(view.scan, boards, self.settings)
        return BoardView(view, in_cloud, boards)

    def result(self, belief: Belief | None) -> StageResult:
        views = list(self.views.values())
        if not any(each.view.scan.is_planar for each in views):
            return super().result(belief)
        found = self._scanned.result(self.views, belief, self.warnings)
        if not any(each.image for each in views):
            grays = [each.view.image.pixels.gray() for each in views[:COUNTED_VIEWS]]
            fault = self._unseen(grays) or self._unfit(grays)
            return replace(found, advice=(fault,) if fault else found.advice)
        return found

    def describe(self, view_name: str) -> str:
        outcome = self._scanned.outcomes.get(view_name)
        return f"{outcome}." if outcome else super().describe(view_name)

    def factors(self, match: Match, T: Array, repeats: int) -> BoardFactors:
        print_key = self._print_key(match.image)
        return printed_factors(match, print_key, self.camera_model(match.view), T, repeats)

    def upright(self, possible: Sequence[Match]) -> Sequence[Match]:
        """The matches of boards with markers that put the lidar's z up in the image.

        A checkerboard has no top, so it may be held any way round.
        """
        marked = [match for match in possible if self._stated(match.image).markers]
        return [match for match in marked if match.T_camera_lidar[1, 2] < -LEAST_UPRIGHT]

    def under_refined_lens(self, match: Match, solved: BoardFit) -> Match:
        moved = solved.solution.values[board_key(match)] @ invert(match.image.T_camera_board)
        corners = transform(moved, match.image.corners)
        return replace(match, image=replace(match.image, corners=corners))

    def fault(self, matches: Sequence[Match]) -> Diagnostic | None:
        if fault := self._misstated({m.view for m in matches if not m.lidar.is_outline}):
            return fault
        for target in self.targets:
            ratio, sigma = _size_ratio([m for m in matches if self._stated(m.image) is target])
            if abs(ratio - 1) > WRONG_SIZE_SHARE + 2 * sigma:
                return self._wrong_size(target, ratio)
        return None

    def warnings(self, solution: Solution) -> tuple[Diagnostic, ...]:
        share, sigma = solution.values[LENS][0], solution.sigmas(LENS)[0]
        rms_px = CORNER_SIGMA_PX * solution.scales[GRID_NOISE]
        if rms_px > POOR_LENS_PX:
            return (OFF_GRID.filled(rms_px),)
        if abs(share) > max(WRONG_FOCAL_SHARE, 3 * sigma):
            return (WRONG_FOCAL.filled(100 * share),)
        return ()

    def _print_key(self, board: ImageBoard) -> Key:
        return PRINT.of(f"board {self.targets.index(self._stated(board))}")

    def _stated(self, board: ImageBoard) -> PrintedTarget:
        """The target as its file describes it, whichever layout was seen."""
        return next(t for t in self.targets if board.target in (t, *t.other_layouts))

    def _misstated(self, placed: set[str]) -> Diagnostic | None:
        """A mistake in the target's description, if the views show one.

        Measuring an unknown pattern is less reliable than detecting a known one, so most tests run
        only if few boards were matched.
        """
        views = list(self.views.values())
        shown = [view for view in views if view.image]
        # A drive has stops with no board in view.
        is_poor = len(placed) < len(shown) / 2 or len(placed) < min(3, len(views) / 2)
        chosen = sorted(views, key=lambda view: not view.image)[:COUNTED_VIEWS]
        if (asked := (is_poor, chosen)) != self._judged[0]:
            grays = [each.view.image.pixels.gray() for each in chosen]
            if is_poor:
                fault = self._unseen(grays) or self._at_another_scale(shown[:MEASURED_VIEWS])
                fault = fault or (self._other_outline(shown[0]) if shown else self._unfit(grays))
            else:
                fault = next(
                    filter(None, (mismatch.larger_grid(grays, t) for t in self.targets)), None
                )
            self._judged = asked, fault
        return self._judged[1]

    def _unseen(self, grays: Sequence[Array]) -> Diagnostic | None:
        if self._by_flags:
            return mismatch.wrong_squares(grays, self.targets[0], "--squares")
        return mismatch.why_unseen(grays, self.targets)

    def _at_another_scale(self, views: Sequence[BoardView]) -> Diagnostic | None:
        boards = [each.image[0] for each in views]
        if not boards or (target := boards[0].target) is None:
            return None
        ratios = [
            measured_scale(each.view.scan, board, self.settings)
            for each, board in zip(views, boards, strict=True)
            if board.target is target
        ]
        # All views must agree on the scale, and it must be more than a range offset could explain.
        ratio = float(np.mean(ratios))
        if min(ratios) and np.ptp(ratios) / ratio < WRONG_SIZE_SHARE < abs(ratio - 1) / 2:
            return self._wrong_size(target, ratio)
        return None

    def _other_outline(self, view: BoardView) -> Diagnostic | None:
        if (target := view.image[0].target) is None or target.size_m is None:
            return None
        size_m = measured_outline_m(view.view.scan, view.image[0], self.settings)
        if size_m is None or np.abs(size_m / target.size_m - 1).max() < 2 * WRONG_SIZE_SHARE:
            return None
        return WRONG_OUTLINE.filled(*size_m, *target.size_m)

    def _unfit(self, grays: Sequence[Array]) -> Diagnostic | None:
        """Reports a board that was detected, but for which no image gave a pose."""
        return UNFIT if any(find_targets(gray, self.targets) for gray in grays[:1]) else None

    def _wrong_size(self, target: PrintedTarget, ratio: float) -> Diagnostic:
        part = "squares" if target.kind in ("checkerboard", "charuco") else "markers"
        side_m = target.side_m or target.markers[0].size_m
        stated_in = "--square-size" if self._by_flags else "the target file"
        return WRONG_SIZE.filled(part, ratio * side_m, side_m, stated_in)


def _size_ratio(matches: Sequence[Match]) -> tuple[float, float]:
    """The ratio of the true square size to the stated one, and its σ.

    It comes from the pattern in the cloud, or else from how far each sensor saw the board move.
    """
    measured = [match for match in matches if not match.lidar.is_outline]
    if measured or len(matches) < 4:
        return _ratio_at_true_range(measured) if measured else (1.0, 0.0)
    lidar, camera = np.array([(m.lidar.centre, m.corners.mean(axis=0)) for m in matches]).swapaxes(
        0, 1
    )
    spreads_m = [np.sqrt(centres.var(axis=0).sum()) for centres in (lidar, camera)]
    return float(spreads_m[0] / spreads_m[1]) if spreads_m[1] > 0.4 else 1.0, 0.0


def _ratio_at_true_range(matches: Sequence[Match]) -> tuple[float, float]:
    """Fits `ratio = scale + offset / range`, as a range offset enlarges near boards most."""
    ratios = np.array([match.size_ratio for match in matches])
    inverse_ranges = np.array([1 / np.linalg.norm(match.lidar.centre) for match in matches])
    kept = np.abs(ratios - np.median(ratios)) <= np.quantile(
        np.abs(ratios - np.median(ratios)), 0.9
    )
    J = np.column_stack([np.ones(kept.sum()), inverse_ranges[kept]]) / SIZE_SIGMA_SHARE
    covariance = np.linalg.inv(J.T @ J + np.diag([0.0, WORST_OFFSET_SIGMA_M**-2]))
    return float((covariance @ J.T @ ratios[kept])[0] / SIZE_SIGMA_SHARE), covariance[0, 0] ** 0.5
