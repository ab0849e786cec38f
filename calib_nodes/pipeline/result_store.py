"""The latest results of every live node, and the calibration that they add up to."""

from collections.abc import Sequence
from dataclasses import replace

from calib_nodes.arrays import Array
from calib_nodes.methods.evidence import Evidence
from calib_nodes.methods.motion.stage import STAGE as MOTION
from calib_nodes.methods.scene.drive import STAGE as NATURAL
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.rig.camera_model import CameraModel
from calib_nodes.sensors.frames import View
from calib_nodes.solver.calibration import Calibration, Outcome
from calib_nodes.solver.overlay_fit import FieldOfView
from calib_nodes.solver.solve import SolverSettings, solve
from calib_nodes.solver.verdict import judge

MAX_VIEWS = 120


class ResultStore:
    """A run is one life of one node. What a node measured before it was restarted still counts."""

    def __init__(self, settings: SolverSettings, T_initial: Array | None) -> None:
        self._settings, self._T_initial = settings, T_initial
        self._frames = ("camera", "lidar")
        self._results: dict[int, StageResult] = {}
        self._view_names: dict[int, Sequence[str]] = {}
        self._views: dict[tuple[int, str], View] = {}

    def add(
        self, run: int, result: StageResult, camera: str, lidar: str, views: Sequence[str]
    ) -> None:
        for earlier, old in list(self._results.items()):
            if old.stage == result.stage and earlier != run:
                self._results[earlier] = replace(old, advice=())
        self._results[run], self._view_names[run] = result, views
        self._frames = (camera or self._frames[0], lidar or self._frames[1])

    def add_view(self, run: int, view: View) -> None:
        self._views[run, view.name] = view
        if len(self._views) > MAX_VIEWS:
            del self._views[next(iter(self._views))]

    def is_best(self, result: StageResult) -> bool:
        """Whether no other run of its stage knows the rotation better."""
        alike = [f for f in self._results.values() if f.stage == result.stage and f.estimate]
        return (
            min(alike, key=lambda f: f.estimate.sigmas[:3].sum() if f.estimate else 0, default=None)
            is result
        )

    def target_result(self, target: str) -> StageResult | None:
        """The latest from the node that looks for this target."""
        own = (r for r in self._stages()[::-1] if r.stage != MOTION)
        return next((r for r in own if (r.stage == NATURAL) == (target == "none")), None)

    def calibration(self) -> Calibration:
        views, seen = list(self._views.values()), None
        if views:
            seen = FieldOfView(
                CameraModel(views[-1].image.intrinsics), [v.scan.points for v in views]
            )
        stages = self._stages()
        return judge([solve(*self._frames, stages, self._settings, self._T_initial, (), seen)])

    def outcome(self) -> Outcome:
        evidence = Evidence()
        for number, (run, result) in enumerate(self._results.items()):
            # Each run counts its stops from one.
            again = any(f.stage == result.stage for f in list(self._results.values())[:number])
            suffix = f" of run {number}" * again
            keys = [(run, name) for name in self._view_names[run] if (run, name) in self._views]
            views = tuple(replace(self._views[key], name=key[1] + suffix) for key in keys)
            marks = tuple(replace(mark, view=mark.view + suffix) for mark in result.evidence.marks)
            evidence += replace(result.evidence, views=views, marks=marks)
        return Outcome(self.calibration(), evidence)

    def _stages(self) -> list[StageResult]:
        """As offline: the motion, the natural scene, then the target."""
        return sorted(self._results.values(), key=lambda r: (r.stage != MOTION, r.stage != NATURAL))
