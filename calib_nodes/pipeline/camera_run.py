"""One camera's part of a run: its views, its stages' results, and their joint solution."""

from collections.abc import Sequence
from dataclasses import replace

from calib_nodes.adjustment.open_axes import open_angle
from calib_nodes.allocator import release_freed_memory
from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic, has
from calib_nodes.errors import InputError
from calib_nodes.features.stops import StopCollector
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.methods.boards.plain import Partner, PlainBoardStage
from calib_nodes.methods.boards.printed_stage import PrintedStage
from calib_nodes.methods.boxes.stage import TrihedronStage
from calib_nodes.methods.evidence import MAX_KEPT_VIEWS, Evidence
from calib_nodes.methods.mirroring import MIRRORED
from calib_nodes.methods.motion.stage import STAGE as MOTION
from calib_nodes.methods.motion.stage import Motion
from calib_nodes.methods.scanner.board_stage import NEEDS_PRINT
from calib_nodes.methods.scene import STAGE as NATURAL
from calib_nodes.methods.scene.turning_start import turning_start
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.methods.target import TargetStage
from calib_nodes.model.keyframes import Keyframe
from calib_nodes.pipeline.clicks import clicked_view, measure_pairs
from calib_nodes.pipeline.guess import (
    first_guess,
    motion_from_guess,
    tf_row,
    unless_refuted,
    with_tf_advice,
)
from calib_nodes.pipeline.job import Job
from calib_nodes.pipeline.odometry_pass import SensorPath, explained, sample_views
from calib_nodes.pipeline.rig_job import RigGuesses
from calib_nodes.pipeline.settings import Settings
from calib_nodes.pipeline.stereo import stereo_transforms
from calib_nodes.rig.belief import Belief
from calib_nodes.rig.camera_model import CameraModel
from calib_nodes.rig.estimate import Estimate
from calib_nodes.sensors.frames import Image, Scan, View
from calib_nodes.solver.calibration import Transform
from calib_nodes.solver.joint import Sensor
from calib_nodes.solver.overlay_fit import FieldOfView
from calib_nodes.solver.solve import Solution, solve
from calib_nodes.validation.changes import CLOCK_STEPPED, Change

BY_DRIVE = (MOTION, NATURAL)
CLICKS_UNUSED = Diagnostic(
    "clicks_unused", "The clicks at {} were not used: no stop was seen then."
)


def target_stage(camera: str, job: Job, settings: Settings) -> TargetStage | None:
    if job.motion_only or job.sought == "none":
        return None
    if job.sought == "board":
        return PlainBoardStage(camera, settings.boards, job.board_size_m)
    if job.sought == "checkerboard":
        if not job.printed:
            raise InputError("a checkerboard needs --squares COLSxROWS and --square-size M")
        return PrintedStage(camera, settings.boards, job.printed, by_flags=not job.targets)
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
        self._from_tf: Transform | None = None
        # Views may come in one thread while another solves, so they wait here.
        self._waiting: dict[str, View] = {}
        self.stop_names: frozenset[str] = frozenset()
        self.view_count = 0
        self.has_scanner = False
        self.target = target_stage(camera, job, settings)
        self.stops = StopCollector(camera, settings.stops, whole_scene=job.sought != "trihedron")
        self._spans_ns: dict[str, tuple[int, int] | None] = {}

    @classmethod
    def guessed(
        cls, camera: str, lidar: str, guesses: RigGuesses, job: Job, settings: Settings
    ) -> "CameraRun":
        """For a drive. With no guess, the robot's TF serves as one until the data refutes it."""
        run = cls(camera, lidar, job, settings, guesses.given(camera, lidar))
        # Boards need no guess, and a wrong one would pick the wrong side of their symmetry.
        if run.initial is None and job.sought in ("trihedron", "none"):
            run._from_tf = tf_row(guesses.robot, camera, lidar)
        return run

    @property
    def T_initial(self) -> Array | None:
        return None if self.initial is None else self.initial.T_target_source

    @property
    def evidence(self) -> Evidence:
        return sum((stage.evidence for stage in self.stages), Evidence())

    @property
    def wants_scene(self) -> bool:
        """Whether to match the still views' natural scene, as the result is not yet good."""
        return self.job.may_use_scene and not self.has_scanner and self.solution().verdict != "good"

    @property
    def has_no_target(self) -> bool:
        """Whether no target was named or clicked, and the clouds hold no box.

        Still views of such a place are matched by the natural scene's stage alone.
        """
        if not (self.job.may_use_scene and isinstance(self.target, TrihedronStage)):
            return False
        if any(click.points is None for click in self.job.clicks) or not (guess := self.guess()):
            return False
        return not self.target.finds_a_box(guess.estimate)

    @property
    def has_drive(self) -> bool:
        return any(stage.stage == NATURAL and stage.estimate for stage in self.stages)

    def add_frame(self, frame: Scan | Image, flow_rad_s: float = 0.0) -> None:
        if self.intrinsics is None and isinstance(frame, Image) and frame.frame == self.camera:
            self.intrinsics, self._first_stamp_ns = frame.intrinsics, frame.stamp_ns
        if isinstance(frame, Scan):
            self._notice(frame)
        if self.target is not None:
            self.keep_stop(self.stops.add(frame, flow_rad_s))

    def keep_stop(self, view: View | None) -> None:
        if view is not None:
            self._waiting[view.name] = view
            self.stop_names, self.view_count = self.stop_names | {view.name}, self.view_count + 1
            most = MAX_KEPT_VIEWS if self.stops.whole_scene else self.settings.trihedron.max_views
            if len(self._waiting) > most:
                self._waiting.pop(next(iter(self._waiting)), None)

    def add_view(self, view: View | None) -> None:
        if view is None:
            return
        self.intrinsics = view.image.intrinsics
        self._notice(view.scan)
        if self.target is not None:
            self._spans_ns[view.name] = view.span_ns
            self.target.add_view(view)

    def guess(self) -> Belief | None:
        return first_guess(self.stages, self.initial)

    def measure_motion(self, lidar: SensorPath, camera: SensorPath, hint_s: float) -> Motion:
        given = None if self._from_tf else self.initial
        motion = motion_from_guess(
            lidar.tracks, camera.tracks, self.settings.motion, hint_s, given, self._from_tf
        )
        self.stages = [explained(motion.result, camera, lidar)]
        self._weigh_tf()
        return motion

    def start(self, keyframes: Sequence[Keyframe], tracks: Sequence[Trajectory]) -> Estimate | None:
        """The drive's initial estimate, or None to skip it. Discards all stages but the motion."""
        self.stages = self.stages[:1]
        while self._waiting:
            self.add_view(self._waiting.pop(next(iter(self._waiting))))
        self.measure_pairs(is_drive=True)
        self._weigh_tf()
        if not self.job.uses_drive or has(self.stages[0].advice, MIRRORED):
            return None
        moved = self.stages[0].estimate
        if self.has_scanner and (moved is None or open_angle(moved) is not None):
            # Upright walls look alike both ways up, so only a turn or a guess shows the roll.
            self.stages[0] = self.stages[0] if self.initial else replace(self.stages[0], factors=())
            return None
        if self.stages[0].estimate is None:
            return turning_start(keyframes, tracks, self.stops.time_offset_s)
        belief = first_guess(self.stages, self.initial, loosely=self._from_tf is not None)
        return belief.estimate if belief else None

    def distrust(self, changes: Sequence[Change], spread: Array) -> None:
        """Widens the motion's σ by `spread`, and drops the stops before the camera last changed."""
        if spread.any():
            self.stages[0] = self.stages[0].loosened(spread)
        clear_ns = max((c.clear_ns for c in changes if c.kind is not CLOCK_STEPPED), default=None)
        if self.target is not None and clear_ns is not None:
            for name in self.target.view_names:
                if (span_ns := self._spans_ns.get(name)) and span_ns[0] < clear_ns:
                    self.target.drop_view(name)

    def take_drive(self, result: StageResult) -> None:
        place = next((k for k, s in enumerate(self.stages) if s.stage == NATURAL), len(self.stages))
        self.stages[place : place + 1] = [result]
        self._weigh_tf()

    def measure_stops(self, with_clicks: bool) -> None:
        count = len(self.stages)
        self.measure_target(with_clicks)
        if self._from_tf is not None and len(self.stages) > count:
            self.stages[-1] = with_tf_advice(self.stages[-1], self.stages[:-1])

    def show_a_view(self, camera: SensorPath, lidar: SensorPath) -> None:
        """Adds views from the drive to the report, if no stage has one."""
        if not self.evidence.views and (joint := self.guess()) and self.stages[0].estimate:
            views = Evidence(sample_views(camera, lidar, joint.estimate.time_offset_s))
            self.stages[0] = replace(self.stages[0], evidence=self.stages[0].evidence + views)

    def measure_pairs(self, is_drive: bool) -> None:
        """Solves on picked pairs. In a drive, they are measurements only if picked at stops."""
        pairs = [click for click in self.job.clicks if click.points is not None]
        if pairs and self.intrinsics is not None and not self.job.motion_only:
            first_ns = self._first_stamp_ns or 0
            views = [clicked_view(click, self._spans_ns, first_ns) for click in pairs]
            self.stages.append(measure_pairs(pairs, self.intrinsics, all(views) or not is_drive))

    def measure_target(self, with_clicks: bool) -> None:
        if self.has_scanner and self.target is None and not self.stages:
            self.stages.append(StageResult(PrintedStage.name, advice=(NEEDS_PRINT,)))
        if self.target is None or any(has(stage.advice, MIRRORED) for stage in self.stages):
            return
        warnings = list(self.stops.lag_warnings())
        for click in (c for c in self.job.clicks if with_clicks and c.points is None):
            view = clicked_view(click, self._spans_ns, self._first_stamp_ns or 0)
            if view is None:
                warnings.append(CLICKS_UNUSED.filled(click.view))
            elif isinstance(self.target, TrihedronStage):
                self.target.add_click(view, click.pixels)
        # The drive's small arrays have fragmented the heap, and the solve needs large blocks.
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

    def sensor(self) -> Sensor:
        shared, seen = NATURAL * self.has_drive, self.field_of_view
        stages, level = self.stages[:], self.lidar * self.has_scanner
        if level and any(stage.estimate for stage in stages if stage.stage not in BY_DRIVE):
            # A board shows a 2D lidar's true tilt, while the drive takes it to be level.
            stages, shared, level = [s for s in stages if s.stage not in BY_DRIVE], "", ""
        return Sensor(self.camera, "camera", stages, self.T_initial, seen, shared, level=level)

    def _notice(self, scan: Scan) -> None:
        if scan.is_planar and not self.has_scanner:
            # A 2D lidar's one line cannot locate a box or a plain board.
            self.has_scanner = True
            self.target = self.target if isinstance(self.target, PrintedStage) else None

    def _weigh_tf(self) -> None:
        if self._from_tf is not None:
            self.initial = unless_refuted(self._from_tf, self.stages)


def introduce_stereo_partners(runs: Sequence[CameraRun]) -> None:
    stages = {run.camera: run.target for run in runs if isinstance(run.target, PlainBoardStage)}
    lenses = {run.camera: run.intrinsics for run in runs if run.intrinsics and run.camera in stages}
    for (partner, camera), T_partner_camera in stereo_transforms(lenses).items():
        stages[camera].partner = Partner(stages[partner], T_partner_camera)
