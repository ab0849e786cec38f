"""A whole robot's way through a run. The command line and the `rig` node drive the same object.

First the paths give each sensor's motion. Then frames are collected: keyframes, clips and stops.
"""

from collections.abc import Collection, Sequence

import numpy as np

from calib_nodes.methods.motion.stage import STAGE as MOTION
from calib_nodes.methods.motion.stage import Motion
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.pipeline.lidar_links import (
    LidarData,
    base_link,
    lidar_link,
    lidar_motion,
    wheels_stage,
)
from calib_nodes.pipeline.odometry_pass import Odometries
from calib_nodes.pipeline.rig_cameras import RigCamera
from calib_nodes.pipeline.rig_job import RigGuesses
from calib_nodes.pipeline.rig_outcome import Measured
from calib_nodes.pipeline.settings import Settings
from calib_nodes.recordings.wheels import WheelPath
from calib_nodes.sensors.frames import Image, Scan
from calib_nodes.solver.joint import Link
from calib_nodes.threads import Queue


class RigRun:
    """The first lidar is the main one. `collect` may run in one thread, and all else in another."""

    def __init__(
        self, lidars: Sequence[str], cameras: Sequence[str], guesses: RigGuesses, settings: Settings
    ) -> None:
        self.lidars = {name: LidarData(name) for name in lidars}
        self.main, self._guesses, self._settings = self.lidars[lidars[0]], guesses, settings
        self.cameras = [RigCamera(name, self.main, guesses, settings) for name in cameras]
        # Of each other lidar, against the main one.
        self.motions: dict[str, Motion] = {}

    def follow(self, odometries: Odometries) -> None:
        for lidar in self.lidars.values():
            lidar.path = odometries.path(lidar.name)

    def measure_motion(self, odometries: Odometries, sensors: Collection[str]) -> None:
        for name, lidar in self.lidars.items():
            if lidar is not self.main and name in sensors:
                hint_s = odometries.clocks.offset_s(name, self.main.name)
                found = lidar_motion(self.main, lidar, self._guesses, self._settings.motion, hint_s)
                self.motions = self.motions | {name: found}
        for camera in (camera for camera in self.cameras if camera.name in sensors):
            camera.measure_motion(odometries)

    def begin(self, camera: RigCamera, odometries: Odometries) -> None:
        poses = {self.main: np.eye(4)}
        for name, motion in self.motions.items():
            if motion.result.estimate is not None:
                poses[self.lidars[name]] = motion.result.estimate.T_target_source
        camera.begin(odometries, poses)

    @property
    def lags_s(self) -> dict[str, float]:
        """What each sensor's stamps lack of the main lidar's clock."""
        found = {name: motion.result.estimate for name, motion in self.motions.items()}
        lags_s = {name: -each.time_offset_s for name, each in found.items() if each}
        return lags_s | {
            camera.name: lags_s.get(camera.lidar.name, 0.0) + camera.drive.run.stops.time_offset_s
            for camera in self.cameras
        }

    def collect(self, frame: Scan | Image, queue: Queue) -> None:
        """The frame must be older than the end of its lidar's path."""
        if isinstance(frame, Scan):
            lidar = self.lidars[frame.frame]
            lidar.latest = frame
            lidar.keyframes.add(frame, lidar.path.tracks)
            lidar.ranges.add(frame, lidar.path.tracks, queue)
        for camera in self.cameras:
            camera.collect(frame, queue)

    def measure_lidars(self, wheels: WheelPath | None) -> Measured:
        """All links but the cameras'."""
        lidars, links = list(self.lidars.values()), self._lidar_links()
        base = wheels.frame if wheels else self._guesses.target
        if base is None or base in self.lidars:
            return Measured(lidars, links)
        by_wheels, errors = None, dict[str, float]()
        if wheels is not None:
            by_wheels, errors = wheels_stage(
                base, wheels.tracks, self.main, self._guesses, self._settings.motion
            )
        link = base_link(base, self.main, by_wheels, self._guesses)
        return Measured(lidars, [link, *links], errors, self._guesses.base_height(base)[0])

    def _lidar_links(self) -> list[Link]:
        """One that shares nothing with the main lidar may do so with another."""
        placed, links = [self.main], []
        waiting = [lidar for lidar in self.lidars.values() if lidar is not self.main]
        failures: dict[LidarData, Link] = {}
        for target in placed:
            for source in waiting[:]:
                motion = self.motions.get(source.name) if target is self.main else None
                link = lidar_link(
                    target, source, motion.result if motion else StageResult(MOTION), self._guesses
                )
                if any(stage.estimate for stage in link.stages):
                    links.append(link)
                    placed.append(source)
                    waiting.remove(source)
                failures.setdefault(source, link)
        return [*links, *(failures[lidar] for lidar in waiting)]
