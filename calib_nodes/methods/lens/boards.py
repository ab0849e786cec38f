"""A lens from views of a flat pattern, whose poses are unknown too (Zhang, 2000)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import Factor, Linearization
from calib_nodes.estimation.variables import POSE_KIND, Key, Values
from calib_nodes.geometry.camera import FINE, Intrinsics
from calib_nodes.geometry.poses import (
    lengths,
    perturbation_jacobian,
    pose,
    rotation_matrix,
    transform,
)
from calib_nodes.methods.boards.image_board import facing_pinhole
from calib_nodes.methods.lens.fit import PIXEL_NOISE, SIGMA_PX, LensFit, LensProblem
from calib_nodes.methods.lens.forms import NUMBERS, Form, general_form
from calib_nodes.methods.lens.sheet import SHEET_PRIOR, SHEET_SIGMAS, sheet_shapes

# The focal lengths to try, as fractions of the image's longer side. They span fields of view from a
# fisheye's 230° to a telephoto's 7°.
FOCAL_SHARES = np.geomspace(0.25, 8.0, 16)
# The equidistant k1 and k2 to try: an ideal fisheye's, and a pinhole's, from the series
# `tan θ ≈ θ + θ³/3 + 2θ⁵/15`.
BENDS = ((0.0, 0.0), (1 / 3, 2 / 15))
SCANNED_VIEWS = 8
# Three tilts of a plane determine a pinhole.
MIN_VIEWS = 3


@dataclass(frozen=True, eq=False)
class BoardView:
    """One board in one image."""

    name: str
    # The pattern's points (n, 3) relative to the board's centre, with z = 0, and their pixels.
    points_m: Array
    pixels: Array
    half_size_m: float
    # The quarter turns by which the points' numbering may be off, as the pattern is symmetric.
    quarter_turns: tuple[int, ...] = (0,)
    # Which of several boards it is.
    board: int = 0

    @property
    def sheet(self) -> Key:
        return Key("sheet", str(self.board))

    @cached_property
    def by_sheet(self) -> Array:
        return sheet_shapes(self.points_m, self.half_size_m)

    @property
    def corners_m(self) -> Array:
        return self.half_size_m * np.array([[1.0, 1, 0], [1, -1, 0], [-1, -1, 0], [-1, 1, 0]])

    @property
    def key(self) -> Key:
        return Key(POSE_KIND, f"view {self.name}")

    def factor(self, form: Form) -> Factor:
        return PatternFactor(self, form)


@dataclass(frozen=True, eq=False)
class PatternFactor(Factor):
    """The points' reprojection error. With a `mount`, the board's pose is in another camera."""

    seen: BoardView
    form: Form
    numbers: Key = NUMBERS
    mount: Key | None = None
    noise = PIXEL_NOISE
    robust_block = 2

    def linearize(self, values: Values) -> Linearization:
        flat, by_sheet = self.seen.points_m, self.seen.by_sheet
        T, points = values[self.seen.key], flat + by_sheet @ values[self.seen.sheet]
        T_mount, placed = values[self.mount] if self.mount else np.eye(4), transform(T, points)
        pixels, by_point, by_lens = self.form.project(
            transform(T_mount, placed), values[self.numbers]
        )
        by_placed = by_point @ T_mount[:3, :3]
        jacobians = {
            self.numbers: by_lens,
            self.seen.sheet: by_placed @ T[:3, :3] @ by_sheet,
            self.seen.key: by_placed @ perturbation_jacobian(T, points),
        }
        if self.mount:
            jacobians[self.mount] = by_point @ perturbation_jacobian(T_mount, placed)
        return Linearization(
            (pixels - self.seen.pixels).ravel() / SIGMA_PX,
            {key: J.reshape(pixels.size, -1) / SIGMA_PX for key, J in jacobians.items()},
        )


def fit_boards(views: Sequence[BoardView], size: tuple[int, int]) -> LensFit:
    """Fit a lens of the `general_form` to the views, with no initial guess."""
    form, some = general_form(size), views[:: len(views) // SCANNED_VIEWS + 1]
    starts = (np.append(form.ideal(s * max(size))[:4], k) for s in FOCAL_SHARES for k in BENDS)
    numbers = min(starts, key=lambda start: _miss_px(some, form.lens(start)))
    sheets = {view.sheet: np.zeros_like(SHEET_SIGMAS) for view in views}
    problem = LensProblem(views, dict.fromkeys(sheets, SHEET_PRIOR), tuple(sheets))
    # A planar pose has a two-fold ambiguity, and a rough lens may pick the wrong solution. So
    # locate the boards again with the fitted lens.
    for _ in range(2):
        lens = form.lens(numbers)
        poses = {seen.key: locate(seen, lens) for seen in views}
        fit = problem.solve(form, {NUMBERS: numbers, **sheets, **poses})
        numbers = fit.solution.values[NUMBERS]
    return fit


def locate(seen: BoardView, lens: Intrinsics) -> Array:
    """T_camera_board, by PnP in a virtual pinhole that faces the board, so fisheyes work too."""
    R_facing, flat = facing_pinhole(lens.unproject(seen.pixels, FINE))
    for method in (cv2.SOLVEPNP_IPPE, cv2.SOLVEPNP_ITERATIVE):
        _, turn, shift = cv2.solvePnP(seen.points_m, flat, np.eye(3), np.zeros(4), flags=method)
        # IPPE has no answer for a board that faces the camera exactly.
        if turn is not None and np.isfinite(turn).all():
            break
    return pose(R_facing.T @ rotation_matrix(turn.ravel()), shift.ravel() @ R_facing)


def _miss_px(views: Sequence[BoardView], lens: Intrinsics) -> float:
    misses = [
        lengths(lens.project(transform(locate(seen, lens), seen.points_m)) - seen.pixels)
        for seen in views
    ]
    return float(np.mean([np.median(each) for each in misses]))
