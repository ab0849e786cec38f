"""The latest findings of every live node, and the calibration that they add up to."""

from collections.abc import Sequence
from dataclasses import replace

from calib_nodes.arrays import Array
from calib_nodes.methods.evidence import Evidence
from calib_nodes.methods.motion.stage import STAGE as MOTION
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.sensors.frames import View
from calib_nodes.solver.calibration import Calibration, Outcome
from calib_nodes.solver.solve import SolverSettings, solve
from calib_nodes.solver.verdict import judge

MAX_VIEWS = 120


class ResultStore:
    """A run is one life of one node. What a node measured before it was restarted still counts."""

    def __init__(self, settings: SolverSettings, T_initial: Array | None) -> None:
        self._settings, self._T_initial = settings, T_initial
        self._frames = ("camera", "lidar")
        self._findings: dict[int, StageResult] = {}
        self._view_names: dict[int, Sequence[str]] = {}
        self._views: dict[tuple[int, str], View] = {}

    def add(
        self, run: int, findings: StageResult, camera: str, lidar: str, views: Sequence[str]
    ) -> None:
        for earlier, old in list(self._findings.items()):
            if old.stage == findings.stage and earlier != run:
                self._findings[earlier] = replace(old, advice=())
        self._findings[run], self._view_names[run] = findings, views
        self._frames = (camera or self._frames[0], lidar or self._frames[1])

    def add_view(self, run: int, view: View) -> None:
        self._views[run, view.name] = view
        if len(self._views) > MAX_VIEWS:
            del self._views[next(iter(self._views))]

    def is_best(self, findings: StageResult) -> bool:
        """Whether no other run of its stage knows the rotation better."""
        alike = [f for f in self._findings.values() if f.stage == findings.stage and f.estimate]
        return (
            min(alike, key=lambda f: f.estimate.sigmas[:3].sum() if f.estimate else 0, default=None)
            is findings
        )

    def target_findings(self) -> StageResult | None:
        return next((f for f in reversed(self._stages()) if f.stage != MOTION), None)

    def calibration(self) -> Calibration:
        return judge([solve(*self._frames, self._stages(), self._settings, self._T_initial)])

    def outcome(self) -> Outcome:
        evidence = Evidence()
        for number, (run, findings) in enumerate(self._findings.items()):
            # Each run counts its stops from one.
            again = any(f.stage == findings.stage for f in list(self._findings.values())[:number])
            suffix = f" of run {number}" * again
            keys = [(run, name) for name in self._view_names[run] if (run, name) in self._views]
            views = tuple(replace(self._views[key], name=key[1] + suffix) for key in keys)
            marks = tuple(
                replace(mark, view=mark.view + suffix) for mark in findings.evidence.marks
            )
            evidence += replace(findings.evidence, views=views, marks=marks)
        calibration = self.calibration()
        lens = evidence.views[0].image.intrinsics if evidence.views else None
        rows = tuple(replace(row, intrinsics=lens) for row in calibration.transforms)
        return Outcome(replace(calibration, transforms=rows), evidence)

    def _stages(self) -> list[StageResult]:
        return sorted(self._findings.values(), key=lambda findings: findings.stage != MOTION)
