"""What both kinds of board share: keep the views, match across them, fit, and drop the outliers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic
from calib_nodes.estimation.problem import Solution
from calib_nodes.geometry.poses import unit
from calib_nodes.methods.boards import diagnostics
from calib_nodes.methods.boards.board_fit import BoardFactors, BoardFit, fit_boards
from calib_nodes.methods.boards.diagnostics import BoardView
from calib_nodes.methods.boards.matching import Agreement, Match, agree, possible_matches
from calib_nodes.methods.boards.settings import BoardSettings
from calib_nodes.methods.mirroring import MIRRORED
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.rig.belief import LOOSE_DEG, LOOSE_M, Belief
from calib_nodes.rig.camera_model import CameraModel
from calib_nodes.rig.estimate import Estimate
from calib_nodes.rig.keys import LENS, POSE
from calib_nodes.sensors.frames import View

# Boards whose normals spread less than this all face one way.
MIN_SPREAD_RAD = np.radians(4.0)
# The σ added to the translation if nothing confirms the boards' positions. A pattern may then have
# been matched one square off.
UNCONFIRMED_M = 0.06
# Mirrored images must match over this many more boards. Any two may agree by chance, and parallel
# boards fit their mirror image equally well.
MIRRORED_MARGIN = 2


class BoardStage(ABC):
    name: str
    # Whether the board's position within its plane is unambiguous, and so needs no second pose.
    self_evident: bool

    def __init__(self, camera: str, settings: BoardSettings) -> None:
        self.camera, self.settings = camera, settings
        self.views: dict[str, BoardView] = {}
        self.used: tuple[Match, ...] = ()

    @abstractmethod
    def detect(self, view: View) -> BoardView: ...

    @abstractmethod
    def factors(self, match: Match, T: Array, repeats: int) -> BoardFactors | None:
        """None if the board cannot be measured."""

    def fault(self, matches: Sequence[Match]) -> Diagnostic | None:
        """A mistake in the user's description of the board, if the data shows one."""
        return None

    def upright(self, possible: Sequence[Match]) -> Sequence[Match]:
        """The matches to assume if the views do not show which way up the board is."""
        return ()

    def completed(self, matches: Sequence[Match], belief: Belief) -> Sequence[Match]:
        """Adds the boards that can be found only once the transform is roughly known."""
        return matches

    def under_refined_lens(self, match: Match, solved: BoardFit) -> Match:
        """The match, with the camera's corners recomputed under the refined lens."""
        camera, corners = self.camera_model(match.view), match.image.corners
        rays = camera.lens(solved.solution.values[LENS]).unproject(camera.given.project(corners))
        corners = rays * np.linalg.norm(corners, axis=1, keepdims=True)
        return replace(match, image=replace(match.image, corners=corners))

    def camera_model(self, view_name: str) -> CameraModel:
        return self.views[view_name].camera

    def warnings(self, solution: Solution) -> tuple[Diagnostic, ...]:
        return ()

    def add_view(self, view: View) -> None:
        self.views[view.name] = self.detect(view)
        if len(self.views) > self.settings.max_views:
            del self.views[next(iter(self.views))]

    def drop_view(self, view_name: str) -> None:
        del self.views[view_name]

    @property
    def view_names(self) -> list[str]:
        return list(self.views)

    def describe(self, view_name: str) -> str:
        view = self.views.get(view_name)
        return f"{diagnostics.outcome(view, self.used)}." if view else diagnostics.NO_VIEW.text

    def result(self, belief: Belief | None) -> StageResult:
        views, apart_m, self.used = list(self.views.values()), self.settings.max_apart_m, ()
        possible = [
            m for v in views for m in possible_matches(v.view.name, v.lidar, v.image, apart_m)
        ]
        agreed = agree(possible, guess := belief.estimate if belief else None, apart_m)
        upright = agree(self.upright(possible) if agreed.ambiguous else (), guess, apart_m)
        agreed = upright if upright.matches else agreed
        fault = MIRRORED if _is_mirrored(views, agreed, apart_m) else self.fault(agreed.matches)
        solved = None
        if agreed.T_camera_lidar is not None and not fault:
            near = Estimate.around(agreed.T_camera_lidar, LOOSE_DEG, LOOSE_M)
            belief = Belief(near) if belief is None else belief.of_sensors(near)
            solved = fit_boards(self.completed(agreed.matches, belief), self.factors, belief)
        if solved is None:
            advice = fault or diagnostics.why_nothing(views, agreed.ambiguous)
            return StageResult(
                self.name,
                advice=(advice,),
                evidence=diagnostics.evidence(self.camera, views, (), None),
            )
        self.used = tuple(solved.matches)
        normals = unit(np.array([match.lidar.panel.plane for match in self.used]))
        one_way = bool(np.sqrt(np.sum(normals.var(axis=0))) < MIN_SPREAD_RAD)
        factor = solved.summary()
        if upright.matches or (one_way and (len(self.used) < 3 or not self.self_evident)):
            factor = factor.with_error(factor.jacobians[POSE][:, 3:] * UNCONFIRMED_M)
        refined = [self.under_refined_lens(match, solved) for match in self.used]
        return StageResult(
            self.name,
            (factor,),
            (diagnostics.next_pose(self.used, one_way),),
            (
                *[diagnostics.TAKEN_UPRIGHT] * bool(upright.matches),
                *[diagnostics.ONE_WAY] * one_way,
                *diagnostics.left_out(
                    {v.view.name: diagnostics.outcome(v, self.used) for v in views}
                ),
                *self.warnings(solved.solution),
            ),
            diagnostics.evidence(self.camera, views, refined, solved.solution.values),
        )


def _is_mirrored(views: Sequence[BoardView], agreed: Agreement, apart_m: float) -> bool:
    least = len(agreed.matches) + MIRRORED_MARGIN
    if sum(len(view.image) for view in views if view.lidar) <= least:
        return False
    possible = [
        match
        for v in views
        for match in possible_matches(
            v.view.name, v.lidar, [b.mirrored() for b in v.image], apart_m
        )
    ]
    return len(agree(possible, None, apart_m).matches) > least
