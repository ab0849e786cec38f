"""The latest results of every live node, and the calibration that they add up to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib_nodes.geometry.frame_tree import FrameTree
from calib_nodes.methods.boxes.edge_report import ROOM
from calib_nodes.methods.evidence import MAX_KEPT_VIEWS, Evidence
from calib_nodes.methods.motion.stage import STAGE as MOTION
from calib_nodes.methods.scene import STAGE as NATURAL
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.pipeline.guess import tf_row, unless_refuted
from calib_nodes.pipeline.repeats import count_places, counted_once
from calib_nodes.rig.camera_model import CameraModel
from calib_nodes.sensors.frames import View
from calib_nodes.solver.calibration import Calibration, Outcome, Transform
from calib_nodes.solver.level import opened
from calib_nodes.solver.overlay_fit import FieldOfView
from calib_nodes.solver.settings import SolverSettings
from calib_nodes.solver.solve import Solution, solve
from calib_nodes.solver.verdict import judge

# The titles of the tables in which a target's node lists its stops.
STOPS_TABLE, DROPPED_TABLE = "Stops", "Dropped stops"


@dataclass(frozen=True)
class Stop:
    run: int
    name: str
    found: str
    used: bool
    # Whether the node that holds it still runs.
    editable: bool


class ResultStore:
    """A run lasts from a node's start to its end. Results from before a restart still count."""

    def __init__(self, settings: SolverSettings, initial: Transform | None) -> None:
        self._settings, self._initial = settings, initial
        self._frames = ("camera", "lidar")
        self._results: dict[int, StageResult] = {}
        self._view_names: dict[int, Sequence[str]] = {}
        self._views: dict[tuple[int, str], View] = {}
        self._solution: Solution | None = None
        self._robot = FrameTree()
        # Whether the lidar is a 2D one.
        self.has_scanner = False

    def add(
        self, run: int, result: StageResult, camera: str, lidar: str, views: Sequence[str]
    ) -> None:
        self._results[run], self._view_names[run], self._solution = result, views, None
        # A latched message of a run that has ended may come after its successor's.
        self._results = dict(sorted(self._results.items()))
        for earlier in self._runs(result.stage)[:-1]:
            self._results[earlier] = replace(self._results[earlier], advice=())
        self._frames = (camera or self._frames[0], lidar or self._frames[1])

    def add_view(self, run: int, view: View) -> None:
        self._views[run, view.name], self._solution = view, None
        self.has_scanner |= view.scan.is_planar
        if len(self._views) > MAX_KEPT_VIEWS:
            del self._views[next(iter(self._views))]

    def use_tf(self, robot: FrameTree) -> None:
        self._robot, self._solution = robot, None

    @property
    def has_estimate(self) -> bool:
        return any(result.estimate for result in self._results.values())

    def is_best(self, result: StageResult) -> bool:
        """Whether no other run of its stage knows the rotation better."""
        alike = [f for f in self._results.values() if f.stage == result.stage and f.estimate]
        return (
            min(alike, key=lambda f: f.estimate.sigmas[:3].sum() if f.estimate else 0, default=None)
            is result
        )

    def target_result(self, target: str) -> StageResult | None:
        """The latest result of the node for this target, preferring one with an estimate."""
        own = [
            result
            for result in self._results.values()
            if result.stage != MOTION and (result.stage == NATURAL) == (target == "none")
        ]
        return next((r for r in own[::-1] if r.estimate), own[-1] if own else None)

    def stops(self, title: str = STOPS_TABLE) -> list[Stop]:
        stops = []
        for run, result in self._results.items():
            used = {mark.view for mark in result.evidence.marks if mark.used and result.factors}
            rows = (row for t in result.evidence.tables if t.title == title for row in t.rows)
            latest = run == self._runs(result.stage)[-1]
            stops += [Stop(run, name, found, name in used, latest) for name, found in rows]
        return stops

    def count_places(self) -> int:
        """From how many different places the target was measured."""
        return count_places([result for result in self._results.values() if result.factors], ROOM)

    def sigmas(self) -> list[float]:
        """The six σ in degrees and metres. An undetermined axis gets at least its limit."""
        solution = self._solved()
        if solution.estimate is None or solution.transform is None:
            return []
        row, sigmas = (
            solution.transform,
            np.maximum(solution.estimate.sigmas[:6], self._settings.limits),
        )
        weak = [*np.degrees(sigmas[:3]), *sigmas[3:]]
        claimed = (*row.sigma_deg, *row.sigma_m)
        return [float(own or other) for own, other in zip(claimed, weak, strict=True)]

    def calibration(self) -> Calibration:
        return judge([self._solved()])

    def outcome(self) -> Outcome:
        evidence = Evidence()
        for run, result in self._results.items():
            # Each run numbers its stops from one, so later runs' names get a suffix.
            number = self._runs(result.stage).index(run)
            suffix = f" of run {number + 1}" * bool(number)
            keys = [(run, name) for name in self._view_names[run] if (run, name) in self._views]
            views = tuple(replace(self._views[key], name=key[1] + suffix) for key in keys)
            marks = tuple(replace(mark, view=mark.view + suffix) for mark in result.evidence.marks)
            evidence += replace(result.evidence, views=views, marks=marks)
        return Outcome(self.calibration(), evidence)

    def _solved(self) -> Solution:
        if self._solution is None:
            views, seen = list(self._views.values()), None
            if views:
                camera = CameraModel(views[-1].image.intrinsics)
                seen = FieldOfView(camera, [view.scan.points for view in views])
            stages, level = self._stages(), self._frames[1] * self.has_scanner
            by_target = [stage for stage in stages if stage.stage not in (MOTION, NATURAL)]
            if level and any(stage.estimate for stage in by_target):
                # A board shows a 2D lidar's true tilt, while the drive takes it to be level.
                stages, level = by_target, ""
            start = self._initial or unless_refuted(tf_row(self._robot, *self._frames), stages)
            T_initial = None if start is None else start.T_target_source
            found = solve(*self._frames, stages, self._settings, T_initial, (), seen)
            self._solution = opened(found, level, self._settings)
        return self._solution

    def _runs(self, stage: str) -> list[int]:
        return [run for run, result in self._results.items() if result.stage == stage]

    def _stages(self) -> list[StageResult]:
        """The stages in the offline order: motion, natural scene, target."""
        results = self._results.values()
        drive = [
            result for stage in (MOTION, NATURAL) for result in results if result.stage == stage
        ]
        return drive + counted_once([r for r in results if r.stage not in (MOTION, NATURAL)])
