"""A further lidar in a run: hand-eye calibration, a coarse registration, then the shared map."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from calib_nodes.adjustment.scanners import TILTED_RAD, is_level
from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic, has
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.methods.evidence import Evidence
from calib_nodes.methods.lidars.stage import (
    AMBIGUOUS,
    STAGE,
    Registered,
    maps_of_drive,
    register_lidar,
)
from calib_nodes.methods.mirroring import MIRRORED
from calib_nodes.methods.motion.stage import STAGE as MOTION
from calib_nodes.methods.motion.stage import Motion, calibrate_motion
from calib_nodes.methods.scanner.slices import register_scanner
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.pipeline.guess import INITIAL_M
from calib_nodes.pipeline.odometry_pass import SensorPath
from calib_nodes.pipeline.rig_job import RigGuesses
from calib_nodes.pipeline.settings import Settings
from calib_nodes.rig.belief import LOOSE_DEG, LOOSE_M
from calib_nodes.rig.estimate import Estimate
from calib_nodes.rig.marginals import marginal
from calib_nodes.sensors.frames import Scan
from calib_nodes.solver.joint import Sensor
from calib_nodes.solver.solve import joint_belief

# With no guess, a lidar may be rolled any way about a straight road.
ANY_WAY_DEG = 90.0
NO_GUESS = Diagnostic(
    "lidar_needs_guess",
    "Its motion gave no first estimate against {}: drive with straights and turns, "
    "or give a rough --initial.",
)
ONE_PLANE = Diagnostic(
    "scanner_needs_drive",
    "A 2D lidar's one plane of returns is too little to place it against another lidar: record a "
    "drive with turns. One that is tilted also needs a 3D lidar.",
)


class LidarRun:
    """Its poses are T_lidar_body, as a camera's are."""

    def __init__(self, name: str, body: str, guesses: RigGuesses, settings: Settings) -> None:
        self.name, self._body, self._guesses, self._settings = name, body, guesses, settings
        self._motion, self._tracks = StageResult(MOTION), list[Trajectory]()
        self._registered: Registered | None = None
        self._shared: LinearFactor | None = None
        self._is_planar = self._is_level = False

    def measure_motion(self, body: SensorPath, own: SensorPath, hint_s: float) -> Motion:
        def solved(T: Array | None) -> Motion:
            T = np.eye(4) if T is None else T
            return calibrate_motion(body.tracks, own.tracks, self._settings.motion, hint_s, T)

        T = self._guesses.T(self.name, self._body)
        self._is_planar = isinstance(own.sample, Scan) and own.sample.is_planar
        if self._is_planar and T is not None and not is_level(T, body.tracks, TILTED_RAD):
            # A tilted 2D lidar cannot follow its own motion, so the guess is its start.
            self._motion, self._tracks = StageResult(MOTION), []
            return Motion(self._motion)
        motion = solved(T)
        if T is not None and self._guesses.T(self.name, self._body, [motion.result]) is None:
            motion = solved(None)
        # Drop the stage's other advice and its plots, which are worded for a camera.
        found = motion.result
        advice = [each for each in found.advice if found.estimate or has([each], MIRRORED)]
        self._motion = replace(found, advice=(*advice, *own.advice), evidence=Evidence())
        self._tracks = own.tracks
        return replace(motion, result=self._motion)

    def guess(self) -> Estimate | None:
        T = self._guesses.T(self.name, self._body, [self._motion])
        sigmas = (ANY_WAY_DEG, LOOSE_M) if T is None else (LOOSE_DEG, INITIAL_M)
        if (belief := joint_belief([self._motion], T, *sigmas)) is not None:
            return belief.estimate
        return (
            None if T is None or has(self._motion.advice, MIRRORED) else Estimate.around(T, *sigmas)
        )

    def start(
        self, scans: Mapping[str, Sequence[Scan]], tracks: Sequence[Trajectory]
    ) -> Estimate | None:
        """The initial estimate for a drive's adjustment. `tracks` are the body's."""
        if (guess := self.guess()) is None:
            return None
        if self._is_planar and guess.sigmas[:3].max() > np.radians(ANY_WAY_DEG / 2):
            # With no guess, only a turn shows which way up a 2D lidar is.
            self._registered = None
            return None
        own, body = scans.get(self.name, ()), scans.get(self._body, ())
        clouds = maps_of_drive(own, body, self._tracks, tracks, guess)
        if self._is_planar and is_level(guess.T_target_source, tracks):
            self._registered, self._shared = register_scanner(*clouds, guess), None
            start = self._registered.start
        else:
            start = self.register(*clouds, guess)
        self._is_level = self._is_planar and (not start or is_level(start.T_target_source, tracks))
        return start

    def register(self, own: Array, body: Array, guess: Estimate) -> Estimate | None:
        if any(len(cloud) and not cloud[:, 2].any() for cloud in (own, body)):
            self._registered, self._motion = None, StageResult(MOTION, advice=(ONE_PLANE,))
            return None
        self._registered, self._shared = register_lidar(own, body, guess), None
        return self._registered.start

    def take_factor(self, shared: LinearFactor | None, warnings: Sequence[Diagnostic] = ()) -> None:
        self._shared, self._motion = shared, replace(self._motion, warnings=tuple(warnings))

    def sensor(self) -> Sensor:
        motion, T = self._motion, self._guesses.T(self.name, self._body, [self._motion])
        if self._registered is None:
            advice = motion.advice or (NO_GUESS.filled(self._body).about(self.name),)
            motion = replace(motion, advice=advice, factors=motion.factors * (not self._is_planar))
            return Sensor(self.name, "lidar", [motion])
        factor = self._shared and marginal([self._shared], self.name, self._body)
        stages = [motion, self._registered.result(factor)]
        level = self.name * self._is_level
        # If the factor was widened for a rival registration, the joint solve must not replace it.
        shared = STAGE * (not has(stages[-1].advice, AMBIGUOUS))
        return Sensor(self.name, "lidar", stages, T, None, shared, level=level)
