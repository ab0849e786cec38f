"""One of a rig's cameras, measured against the lidar that sees most of its view."""

from collections.abc import Mapping

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import pose
from calib_nodes.methods.motion.stage import Motion
from calib_nodes.methods.scene.clips import coverage
from calib_nodes.pipeline.camera_drive import CameraDrive
from calib_nodes.pipeline.camera_run import CameraRun
from calib_nodes.pipeline.job import Job
from calib_nodes.pipeline.lidar_links import LidarData
from calib_nodes.pipeline.odometry_pass import Odometries
from calib_nodes.pipeline.rig_job import RigGuesses
from calib_nodes.pipeline.settings import Settings
from calib_nodes.sensors.frames import Image, Scan, View
from calib_nodes.solver.joint import Link
from calib_nodes.threads import Queue

# Each further link adds its error, so another lidar must see this many times as much of the image.
BETTER_COVERAGE = 1.3
# With less of the image in the lidar's view, depth comes from its map.
LEAST_COVERAGE = 0.1


class RigCamera:
    """`collect` may run in one thread, while all else runs in another."""

    def __init__(
        self, name: str, lidar: LidarData, guesses: RigGuesses, settings: Settings
    ) -> None:
        self.name, self._guesses, self._settings = name, guesses, settings
        self.motion: Motion | None = None
        self.view_count = 0
        self._pair_with(lidar)

    def measure_motion(self, odometries: Odometries) -> None:
        self.motion, run = self.drive.measure_motion(odometries), self.drive.run
        estimate = self.motion.result.estimate
        by_arrival_s = odometries.clocks.offset_s(run.lidar, run.camera)
        run.stops.time_offset_s = estimate.time_offset_s if estimate else by_arrival_s
        if self.drive.collector is not None and (belief := self.drive.belief):
            self.drive.collector.guess = belief.estimate

    def begin(self, odometries: Odometries, T_main_lidars: Mapping[LidarData, Array]) -> None:
        """Once its motion is known: chooses its lidar, and starts to take clips."""
        image, belief = odometries.path(self.name).sample, self.drive.belief
        if isinstance(image, Image) and belief is not None:
            T = belief.estimate.T_target_source
            shares = {
                lidar: float(
                    np.mean(coverage(scan, pose((T @ T_main_lidar)[:3, :3]), image.intrinsics) > 0)
                )
                for lidar, T_main_lidar in T_main_lidars.items()
                if isinstance(scan := lidar.path.sample, Scan)
            }
            best = max(shares, key=shares.__getitem__, default=self.lidar)
            if shares.get(best, 0.0) > max(
                BETTER_COVERAGE * shares.get(self.lidar, 0.0), LEAST_COVERAGE
            ):
                self._pair_with(best)
                self.measure_motion(odometries)
            self.drive.scene.uses_map = shares.get(self.lidar, 1.0) < LEAST_COVERAGE
        self.drive.begin_tracks()

    def collect(self, frame: Scan | Image, queue: Queue) -> None:
        drive, lidar = self.drive, self.lidar
        if frame.frame in (self.name, lidar.name):
            if isinstance(frame, Image):
                drive.run.intrinsics = drive.run.intrinsics or frame.intrinsics
            self._keep(drive.run.stops.add(frame))
            drive.add(frame, lidar.path.tracks, queue)

    def end_stop(self) -> None:
        self._keep(self.drive.run.stops.close())

    def link(self, odometries: Odometries) -> Link:
        drive, run = self.drive, self.drive.run
        while self._waiting:
            run.add_view(self._waiting.pop(next(iter(self._waiting))))
        run.stages = run.stages[:1]
        if drive.scene.uses_map and (belief := drive.belief):
            scans, tracks = self.lidar.keyframes.scans, self.lidar.path.tracks
            drive.scene.fill_from_map(scans, tracks, belief.estimate)
        drive.measure(odometries)
        return camera_link(run)

    def _pair_with(self, lidar: LidarData) -> None:
        initial = self._guesses.given(self.name, lidar.name)
        run = CameraRun(self.name, lidar.name, Job(), self._settings, initial)
        self._waiting: dict[str, View] = {}
        self.stop_names: set[str] = set()
        self.lidar, self.drive = lidar, CameraDrive(run, self._guesses.robot, lidar.ranges)

    def _keep(self, view: View | None) -> None:
        if view is not None:
            self._waiting[view.name] = view
            self.stop_names, self.view_count = self.stop_names | {view.name}, self.view_count + 1
            if len(self._waiting) > self._settings.trihedron.max_views:
                self._waiting.pop(next(iter(self._waiting)), None)


def camera_link(run: CameraRun) -> Link:
    return Link(run.camera, run.lidar, run.stages[:], run.T_initial, run.field_of_view, "camera")
