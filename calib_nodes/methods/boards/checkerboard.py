"""`--target checkerboard`: the camera gives the board's whole pose, and so does the lidar."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic
from calib_nodes.geometry.poses import invert, transform
from calib_nodes.methods.boards.board_fit import BoardFactors, BoardFit
from calib_nodes.methods.boards.checker_factors import (
    CORNER_SIGMA_PX,
    GRID_NOISE,
    board_key,
    checkerboard_factors,
)
from calib_nodes.methods.boards.checker_image import (
    count_corners,
    find_corners,
    locate_checkerboard,
)
from calib_nodes.methods.boards.diagnostics import BoardView
from calib_nodes.methods.boards.matching import Match
from calib_nodes.methods.boards.outline import fit_outline
from calib_nodes.methods.boards.panels import find_panels
from calib_nodes.methods.boards.pattern import fit_pattern
from calib_nodes.methods.boards.rectangle import Rectangle
from calib_nodes.methods.boards.settings import BoardSettings
from calib_nodes.methods.boards.stage import BoardStage
from calib_nodes.rig.keys import LENS
from calib_nodes.sensors.frames import View

COUNTED_VIEWS = 5
# Eight times what a printer scales by, so that the stated size is at fault.
WRONG_SIZE_SHARE = 0.025
# One view's measure of the size scatters by about this. Some lidars read a decimetre long.
SIZE_SIGMA_SHARE, WORST_OFFSET_SIGMA_M = 0.006, 0.04
# An outline is larger than the inner corners' rectangle by between these many squares.
MARGIN_SQUARES = (1.0, 6.0)
WRONG_FOCAL_SHARE, POOR_LENS_PX = 0.015, 0.5
OFF_GRID = Diagnostic(
    "pattern_off_grid",
    "Even under refined intrinsics the pattern misses its grid by {:.1f} px: "
    "check the lens model, and that the board is rigid and the images are sharp.",
)
WRONG_FOCAL = Diagnostic(
    "wrong_focal_length",
    "The intrinsics as given are poor: these views change the focal length by {:+.1f}%.",
)


class CheckerboardStage(BoardStage):
    name = "checkerboard"
    self_evident = False

    def __init__(
        self, camera: str, settings: BoardSettings, squares: tuple[int, int], square_m: float
    ) -> None:
        super().__init__(camera, settings)
        self.squares, self.square_m = squares, square_m
        self._counted: Counter[tuple[int, ...]] = Counter()

    def detect(self, view: View) -> BoardView:
        gray = view.image.pixels.gray()
        if self._counted.total() < COUNTED_VIEWS and (counted := count_corners(gray)):
            self._counted[counted] += 1
        pixels = find_corners(gray, self.squares)
        board = None if pixels is None else locate_checkerboard(view.image, pixels, self.square_m)
        if board is None:
            return BoardView(view, (), ())
        range_m, apart_m = np.linalg.norm(board.corners.mean(axis=0)), self.settings.max_apart_m
        # The size may be stated wrongly, and with it the range.
        ranges_m = (range_m / 2 - apart_m, min(2 * range_m + apart_m, self.settings.max_range_m))
        outlines = []
        for panel in find_panels(view.scan, ranges_m):
            outline = fit_outline(panel)
            if outline is not None and (
                pattern := fit_pattern(outline, self.squares, self.square_m)
            ):
                return BoardView(view, [pattern], [board])
            outlines += (
                [self._centred_pattern(outline)]
                if outline and self._could_hold_pattern(outline)
                else []
            )
        return BoardView(view, outlines, [board])

    def factors(self, match: Match, T: Array, repeats: int) -> BoardFactors:
        return checkerboard_factors(match, self.camera_model(match.view), T, repeats)

    def under_refined_lens(self, match: Match, solved: BoardFit) -> Match:
        moved = solved.solution.values[board_key(match)] @ invert(match.image.T_camera_board)
        corners = transform(moved, match.image.corners)
        return replace(match, image=replace(match.image, corners=corners))

    def fault(self, matches: Sequence[Match]) -> Diagnostic | None:
        stated = tuple(sorted(self.squares, reverse=True))
        # Counting is less sure than finding, so it is believed only where little was matched.
        unmatched = sum(not m.lidar.is_outline for m in matches) < len(self.views) / 2
        if unmatched and self._counted[stated] < max(self._counted.values(), default=0) / 2:
            columns, rows = self._counted.most_common(1)[0][0]
            return Diagnostic(
                "wrong_squares",
                "The images show a pattern of {}x{} inner corners, not {}x{}: correct --squares.",
            ).filled(columns, rows, *self.squares)
        ratio, sigma = _size_ratio(matches)
        if abs(ratio - 1) > WRONG_SIZE_SHARE + 2 * sigma:
            return Diagnostic(
                "wrong_square_size",
                "The lidar measures squares of {:.3f} m, not {:g} m: "
                "measure one again, and correct --square-size.",
            ).filled(ratio * self.square_m, self.square_m)
        return None

    def warnings(self, solved: BoardFit) -> tuple[Diagnostic, ...]:
        share, sigma = solved.solution.values[LENS][0], solved.solution.sigmas(LENS)[0]
        rms_px = CORNER_SIGMA_PX * solved.solution.scales[GRID_NOISE]
        if rms_px > POOR_LENS_PX:
            return (OFF_GRID.filled(rms_px),)
        if abs(share) > max(WRONG_FOCAL_SHARE, 3 * sigma):
            return (WRONG_FOCAL.filled(100 * share),)
        return ()

    def _centred_pattern(self, outline: Rectangle) -> Rectangle:
        """Where the intensity shows no pattern, it is taken to lie in the middle of the board."""
        size_m = self.square_m * (np.sort(self.squares) - 1)[np.argsort(np.argsort(outline.size_m))]
        return replace(outline, shape=np.append(outline.shape[:3], size_m))

    def _could_hold_pattern(self, outline: Rectangle) -> bool:
        margins = np.sort(outline.size_m) / self.square_m - (np.sort(self.squares) - 1)
        return bool(((margins > MARGIN_SQUARES[0]) & (margins < MARGIN_SQUARES[1])).all())


def _size_ratio(matches: Sequence[Match]) -> tuple[float, float]:
    """The true square over the stated one, and its σ: by the pattern, or by the board's travel."""
    measured = [match for match in matches if not match.lidar.is_outline]
    if measured or len(matches) < 4:
        return _ratio_at_true_range(measured) if measured else (1.0, 0.0)
    lidar, camera = np.array([(m.lidar.centre, m.corners.mean(axis=0)) for m in matches]).swapaxes(
        0, 1
    )
    spreads_m = [np.sqrt(centres.var(axis=0).sum()) for centres in (lidar, camera)]
    return float(spreads_m[0] / spreads_m[1]) if spreads_m[1] > 0.4 else 1.0, 0.0


def _ratio_at_true_range(matches: Sequence[Match]) -> tuple[float, float]:
    """Ranges that are too long also enlarge a board, but a near one more than a far one."""
    ratios = np.array([match.size_ratio for match in matches])
    nearness = np.array([1 / np.linalg.norm(match.lidar.centre) for match in matches])
    kept = np.abs(ratios - np.median(ratios)) <= np.quantile(
        np.abs(ratios - np.median(ratios)), 0.9
    )
    J = np.column_stack([np.ones(kept.sum()), nearness[kept]]) / SIZE_SIGMA_SHARE
    covariance = np.linalg.inv(J.T @ J + np.diag([0.0, WORST_OFFSET_SIGMA_M**-2]))
    return float((covariance @ J.T @ ratios[kept])[0] / SIZE_SIGMA_SHARE), covariance[0, 0] ** 0.5
