"""One camera's way through a run: its views, its stages' results, and their joint solution."""

from dataclasses import replace

from calib_nodes.allocator import release_freed_memory
from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic, has
from calib_nodes.errors import InputError
from calib_nodes.features.stops import StopCollector
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.methods.boards.checkerboard import CheckerboardStage
from calib_nodes.methods.boards.plain import PlainBoardStage
from calib_nodes.methods.boxes.stage import TrihedronStage
from calib_nodes.methods.evidence import Evidence
from calib_nodes.methods.mirroring import MIRRORED
from calib_nodes.methods.motion.stage import STAGE as MOTION
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.methods.target import TargetStage
from calib_nodes.pipeline.clicks import clicked_view, measure_pairs
from calib_nodes.pipeline.guess import first_guess
from calib_nodes.pipeline.job import Job
from calib_nodes.pipeline.settings import Settings
from calib_nodes.rig.belief import Belief
from calib_nodes.rig.camera_model import CameraModel
from calib_nodes.sensors.frames import Image, Scan, View
from calib_nodes.solver.calibration import Transform
from calib_nodes.solver.overlay_fit import FieldOfView
from calib_nodes.solver.solve import Solution, solve
from calib_nodes.threads import end_second_process

CLICKS_UNUSED = Diagnostic(
    "clicks_unused", "The clicks at {} were not used: no stop was seen then."
)


def target_stage(camera: str, job: Job, settings: Settings) -> TargetStage | None:
    if job.motion_only or job.sought == "none":
        return None
    if job.sought == "board":
        return PlainBoardStage(camera, settings.boards, job.board_size_m)
    if job.sought == "checkerboard":
        if job.squares is None or job.square_size_m is None:
            raise InputError("a checkerboard needs --squares COLSxROWS and --square-size M")
        return CheckerboardStage(camera, settings.boards, job.squares, job.square_size_m)
    return TrihedronStage(camera, settings.trihedron)


class CameraRun:
    def __init__(
        self, camera: str, lidar: str, job: Job, settings: Settings, initial: Transform | None
    ) -> None:
        self.camera, self.lidar, self.initial = camera, lidar, initial
        self.job, self.settings = job, settings
        self.stages: list[StageResult] = []
        self.intrinsics: Intrinsics | None = None
        self._first_stamp_ns: int | None = None
        self.forget_views()

    @property
    def T_initial(self) -> Array | None:
        return None if self.initial is None else self.initial.T_target_source

    @property
    def evidence(self) -> Evidence:
        return sum((stage.evidence for stage in self.stages), Evidence())

    @property
    def wants_scene(self) -> bool:
        """A drive's tracks always join. Still views do where the target falls short."""
        if self.job.motion_only or not self.job.may_use_scene:
            return False
        is_drive = any(stage.stage == MOTION for stage in self.stages)
        return is_drive or self.solution().verdict != "good"

    def forget_views(self) -> None:
        self.target = target_stage(self.camera, self.job, self.settings)
        boards = self.job.sought != "trihedron"
        self.stops = StopCollector(self.camera, self.settings.stops, whole_scene=boards)
        self._spans_ns: dict[str, tuple[int, int] | None] = {}

    def add_frame(self, frame: Scan | Image, flow_rad_s: float = 0.0) -> None:
        if self.intrinsics is None and isinstance(frame, Image) and frame.frame == self.camera:
            self.intrinsics, self._first_stamp_ns = frame.intrinsics, frame.stamp_ns
        if self.target is not None:
            self.add_view(self.stops.add(frame, flow_rad_s))

    def add_view(self, view: View | None) -> None:
        if view is None:
            return
        self.intrinsics = view.image.intrinsics
        if self.target is not None:
            self._spans_ns[view.name] = view.span_ns
            self.target.add_view(view)

    def guess(self) -> Belief | None:
        return first_guess(self.stages, self.initial)

    def measure_pairs(self, is_drive: bool) -> None:
        """The clicks that have points. In a drive, only those at a stop are measurements."""
        pairs = [click for click in self.job.clicks if click.points is not None]
        if pairs and self.intrinsics is not None and not self.job.motion_only:
            first_ns = self._first_stamp_ns or 0
            views = [clicked_view(click, self._spans_ns, first_ns) for click in pairs]
            self.stages.append(measure_pairs(pairs, self.intrinsics, all(views) or not is_drive))

    def measure_target(self, with_clicks: bool) -> None:
        if self.target is None or any(has(stage.advice, MIRRORED) for stage in self.stages):
            return
        warnings = []
        for click in (c for c in self.job.clicks if with_clicks and c.points is None):
            view = clicked_view(click, self._spans_ns, self._first_stamp_ns or 0)
            if view is None:
                warnings.append(CLICKS_UNUSED.filled(click.view))
            elif isinstance(self.target, TrihedronStage):
                self.target.add_click(view, click.pixels)
        end_second_process()
        # The solve's large matrices do not fit the gaps that the drive's small arrays have left.
        release_freed_memory()
        found = self.target.result(self.guess())
        self.stages.append(replace(found, warnings=(*found.warnings, *warnings)))

    @property
    def field_of_view(self) -> FieldOfView | None:
        clouds = [view.scan.points for view in self.evidence.views]
        return FieldOfView(CameraModel(self.intrinsics), clouds) if self.intrinsics else None

    def solution(self) -> Solution:
        settings, seen = self.settings.solver, self.field_of_view
        return solve(self.camera, self.lidar, self.stages, settings, self.T_initial, (), seen)
