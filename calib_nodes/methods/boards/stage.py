"""What both kinds of board share: keep the views, match across them, fit, and drop the misfits."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.features.ring_bias import RingBiases
from calib_nodes.geometry.poses import unit
from calib_nodes.methods.boards import diagnostics
from calib_nodes.methods.boards.diagnostics import BoardView
from calib_nodes.methods.boards.matching import Match, agree, possible_matches, repeats
from calib_nodes.methods.boards.observations import Doubts
from calib_nodes.methods.boards.settings import BoardSettings
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.observations.fit import Fit, fit
from calib_nodes.observations.observation import Observation
from calib_nodes.rig.estimate import Estimate
from calib_nodes.sensors.frames import View

MIN_TRUST = 0.15
# Boards whose normals spread less than this all face one way.
MIN_SPREAD_RAD = np.radians(4.0)


@dataclass(frozen=True, eq=False)
class BoardFit:
    matches: tuple[Match, ...]
    observations: tuple[Observation, ...]
    result: Fit
    one_way: bool


class BoardStage(ABC):
    name: str
    # Whether the board's place within its plane is measured so plainly that it needs no check.
    self_evident: bool
    most_ring_bias_m = np.inf

    def __init__(self, camera: str, settings: BoardSettings) -> None:
        self.camera, self.settings = camera, settings
        self.views: dict[str, BoardView] = {}
        self.used: tuple[Match, ...] = ()

    @abstractmethod
    def detect(self, view: View) -> BoardView: ...

    @abstractmethod
    def observe(self, match: Match, T: Array, doubts: Doubts) -> list[Observation]:
        """Empty if the board cannot be measured."""

    def fault(self, matches: Sequence[Match]) -> str:
        """What the user stated wrongly, if the data shows anything to be."""
        return ""

    def completed(self, matches: Sequence[Match], T: Array) -> Sequence[Match]:
        """With the boards that can be found only once the transform is roughly known."""
        return matches

    def misfit_m(self, matches: Sequence[Match], T: Array) -> float:
        """See `Doubts`."""
        return 0.0

    def warnings(self, solved: BoardFit) -> tuple[str, ...]:
        return ()

    def add_view(self, view: View) -> None:
        self.views[view.name] = self.detect(view)
        if len(self.views) > self.settings.max_views:
            del self.views[next(iter(self.views))]

    def describe(self, view_name: str) -> str:
        view = self.views.get(view_name)
        return diagnostics.NO_VIEW if view is None else f"{diagnostics.outcome(view, self.used)}."

    def result(self, guess: Estimate | None) -> StageResult:
        views, apart_m, self.used = list(self.views.values()), self.settings.max_apart_m, ()
        possible = [
            m for v in views for m in possible_matches(v.view.name, v.lidar, v.image, apart_m)
        ]
        agreed = agree(possible, guess, apart_m)
        fault = self.fault(agreed.matches)
        solved = None
        if agreed.T_camera_lidar is not None and not fault:
            solved = self._solve(agreed.matches, agreed.T_camera_lidar)
        if solved is not None:
            T = solved.result.estimate.T_target_source
            solved = self._solve(
                self.completed(solved.matches, T), T, self.misfit_m(solved.matches, T)
            )
        if solved is None:
            advice = fault or diagnostics.why_nothing(views, agreed.ambiguous)
            return StageResult(
                self.name,
                advice=(advice,),
                evidence=diagnostics.evidence(self.camera, views, (), None),
            )
        self.used, estimate = solved.matches, solved.result.estimate
        return StageResult(
            self.name,
            estimate,
            solved.observations,
            (diagnostics.next_pose(solved.matches, solved.one_way),),
            (
                *[diagnostics.ONE_WAY] * solved.one_way,
                *diagnostics.left_out(views, solved.matches),
                *self.warnings(solved),
            ),
            diagnostics.evidence(self.camera, views, solved.matches, estimate.T_target_source),
        )

    def _solve(self, matches: Sequence[Match], T: Array, misfit_m: float = 0.0) -> BoardFit | None:
        prior = Estimate.around(T, 30.0, 1.0)
        while matches:
            rings = RingBiases(
                [match.lidar.panel.rings for match in matches], self.most_ring_bias_m
            )
            normals = unit(np.array([match.lidar.panel.plane for match in matches]))
            one_way = bool(np.sqrt(np.sum(normals.var(axis=0))) < MIN_SPREAD_RAD)
            unconfirmed = one_way and (len(matches) < 3 or not self.self_evident)
            middle = np.mean([match.lidar.centre for match in matches], axis=0)
            doubts = Doubts(rings.sigma_m, _ring_shares(matches), middle, unconfirmed, misfit_m)
            counts = repeats(np.array([match.lidar.corners for match in matches]))
            each = [
                self.observe(m, T, replace(doubts, repeats=int(n)))
                for m, n in zip(matches, counts, strict=True)
            ]
            observations = (*(o for part in each for o in part), rings.observation(prior))
            result = fit(observations, prior)
            parts = np.split(result.trust, np.cumsum([len(part) for part in each]))
            trusted = [
                m for m, t in zip(matches, parts, strict=False) if len(t) and t.min() > MIN_TRUST
            ]
            if len(trusted) == len(matches):
                return BoardFit(tuple(matches), observations, result, one_way)
            matches = trusted
        return None


def _ring_shares(matches: Sequence[Match]) -> Array:
    rings = [m.lidar.panel.scan.ring for m in matches if m.lidar.panel.scan.ring is not None]
    return np.bincount(np.concatenate(rings)) / sum(map(len, rings)) if rings else np.zeros(0)
