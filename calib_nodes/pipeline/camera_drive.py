"""One camera against one lidar on a drive: the motion, then the image tracks, then the target."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

from calib_nodes.geometry.frame_tree import FrameTree
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.methods.boxes.stage import TrihedronStage
from calib_nodes.methods.evidence import Evidence
from calib_nodes.methods.motion.stage import Motion
from calib_nodes.methods.scene.clips import ClipCollector
from calib_nodes.methods.scene.drive import DriveStage
from calib_nodes.methods.scene.ranges import RangeCalibration
from calib_nodes.odometry.clocks import ClockWatch
from calib_nodes.pipeline.camera_run import CameraRun
from calib_nodes.pipeline.guess import (
    doubting_tf,
    first_guess,
    motion_from_guess,
    tf_row,
    unless_refuted,
)
from calib_nodes.pipeline.odometry_pass import Odometries, explained, sample_views
from calib_nodes.rig.belief import Belief
from calib_nodes.sensors.frames import Image, Scan
from calib_nodes.threads import Queue


class CameraDrive:
    """`ranges` is the lidar's, and shared by all its cameras."""

    def __init__(self, run: CameraRun, tree: FrameTree, ranges: RangeCalibration) -> None:
        self.run, self.scene = run, DriveStage(run.settings.natural, ranges)
        self.collector: ClipCollector | None = None
        # Boards need no guess, and would take a wrong one's word on which way round they are.
        wants_tf = run.initial is None and run.job.sought in ("trihedron", "none")
        self._from_tf = tf_row(tree, run.camera, run.lidar) if wants_tf else None

    @property
    def belief(self) -> Belief | None:
        """From the stages so far, for the image tracks."""
        return first_guess(self.run.stages, self.run.initial, loosely=self._from_tf is not None)

    def measure_motion(self, odometries: Odometries) -> Motion:
        run = self.run
        camera, lidar = odometries.path(run.camera), odometries.path(run.lidar)
        hint_s, given = (
            offset_hint_s(run, odometries.clocks),
            None if self._from_tf else run.initial,
        )
        motion = motion_from_guess(
            lidar.tracks, camera.tracks, run.settings.motion, hint_s, given, self._from_tf
        )
        run.stages = [explained(motion.result, camera, lidar)]
        self.weigh_tf()
        return motion

    def weigh_tf(self) -> None:
        if self._from_tf is not None:
            self.run.initial = unless_refuted(self._from_tf, self.run.stages)

    def begin_tracks(self) -> None:
        run = self.run
        if (belief := self.belief) and run.stages[0].estimate and run.wants_scene:
            self.collector = ClipCollector(run.camera, run.settings.natural, belief.estimate)
            self.collector.in_lidar_view = not self.scene.uses_map

    def add(
        self,
        frame: Scan | Image,
        tracks: Sequence[Trajectory],
        queue: Queue,
        coming: Iterable[Scan | Image] = (),
    ) -> None:
        if self.collector is None:
            return
        for clip in self.collector.add(frame, coming):
            queue(partial(self.scene.add_clip, clip, tracks, self.collector.guess))

    def end_tracks(self, queue: Queue) -> None:
        if self.collector is None:
            return
        self.collector.close()
        if isinstance(self.run.target, TrihedronStage):
            self.run.target.search_ahead(self.collector.guess, queue)

    def measure(self, odometries: Odometries, with_clicks: bool = False) -> None:
        """The tracks come first, as they show the lens through which the target is measured."""
        run, belief = self.run, self.belief
        if self.collector is not None and belief is not None:
            self._measure_tracks_and_target(belief, with_clicks)
        else:
            run.measure_target(with_clicks)
            if self._from_tf is not None and run.target is not None:
                run.stages[-1] = doubting_tf(run.stages[-1], run.stages[:-1])
        motion = run.stages[0]
        if not run.evidence.views and (joint := run.guess()) and motion.estimate:
            paths = odometries.path(run.camera), odometries.path(run.lidar)
            views = sample_views(*paths, joint.estimate.time_offset_s)
            run.stages[0] = replace(motion, evidence=motion.evidence + Evidence(views))

    def _measure_tracks_and_target(self, belief: Belief, with_clicks: bool) -> None:
        run, place = self.run, len(self.run.stages)
        run.stages.append(self.scene.result(belief))
        self.weigh_tf()
        run.measure_target(with_clicks)
        before, target = run.stages[:place], run.stages[place + 1 :]
        joint = run.guess()
        if joint and target and target[0].estimate and self.scene.is_stale(joint):
            others = first_guess([*before, *target], run.initial)
            assert others is not None
            run.stages[place] = self.scene.result(others)


def offset_hint_s(run: CameraRun, clocks: ClockWatch) -> float:
    by_arrival_s = clocks.offset_s(run.lidar, run.camera)
    return by_arrival_s or (run.initial and run.initial.time_offset_s) or 0.0
