"""Solves all of a rig's sensors in one problem, with variables keyed by sensor frame."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.rig.keys import POSE, RANGE, RING_RANGE
from calib_nodes.rig.marginals import marginal, rig_names, solved
from calib_nodes.solver import solve
from calib_nodes.solver.calibration import Transform
from calib_nodes.solver.level import opened
from calib_nodes.solver.overlay_fit import FieldOfView
from calib_nodes.solver.sensor_errors import with_range_errors
from calib_nodes.solver.settings import SolverSettings
from calib_nodes.solver.uncertainty import usable_stages


@dataclass(frozen=True, eq=False)
class Sensor:
    """One sensor's stage results, measured against the body, which is the main lidar."""

    name: str
    kind: Literal["camera", "lidar", "imu", "base"]
    stages: Sequence[StageResult]
    T_initial: Array | None = None
    field_of_view: FieldOfView | None = None
    # The stage that holds this sensor's marginal of the factor which all sensors share.
    shared_stage: str = ""
    # The frame of a level 2D lidar (this sensor or the body) whose tilt is unobservable.
    level: str = field(default="", kw_only=True)
    # An IMU's biases: the gyro's in rad/s, and the accelerometer's in m/s².
    biases: tuple[Sequence[float], Sequence[float]] | None = None


class JointSolve:
    """If a sensor's stages contradict each other, their factors are kept from the other sensors."""

    def __init__(
        self,
        body: str,
        sensors: Sequence[Sensor],
        shared: LinearFactor | None,
        settings: SolverSettings,
    ) -> None:
        self._body, self._settings, self._shared = body, settings, [shared] if shared else []
        self._found = {
            s.name for s in sensors if s.field_of_view and s.field_of_view.lens_was_found
        }
        self._own = {
            sensor: [
                factor.renamed(rig_names(sensor.name, body))
                for stage in usable_stages(sensor.stages)
                if stage.stage != sensor.shared_stage
                for factor in stage.factors
            ]
            for sensor in sensors
            if len(sensors) > 1 and self._is_sound(sensor)
        }

    def of(self, sensor: Sensor) -> solve.Solution:
        return opened(self.as_measured(sensor), sensor.level, self._settings)

    def as_measured(self, sensor: Sensor) -> solve.Solution:
        """The sensor's marginal of the joint solution. All other sensors are marginalised into one
        factor, which is then solved together with the sensor's own stages."""
        stages, others = list(sensor.stages), self._others({sensor})
        # The other factors may share no variable with this sensor, as when it has no estimate
        # and only the wheels of a 2D lidar were measured. There is then nothing to marginalise.
        own = set(rig_names(sensor.name, self._body).values())
        # The stage's own marginal took the other cameras' lenses as given.
        is_outdated = others or self._found - {sensor.name}
        if is_outdated and any(own & set(each.jacobians) for each in (*self._shared, *others)):
            rest = marginal([*self._shared, *others], sensor.name, self._body, self._found)
            place = next((k for k, s in enumerate(stages) if s.stage == sensor.shared_stage), None)
            if place is not None:
                stages[place] = replace(stages[place], factors=(rest,))
            elif POSE not in rest.jacobians:
                stages.insert(0, StageResult("the other sensors", (rest,)))
        elif self._shared and POSE.of(sensor.name) not in self._shared[0].about:
            rest = marginal(self._shared, sensor.name, self._body, self._found)
            stages.insert(0, StageResult("the other sensors", (rest,)))
        T_initial, seen = sensor.T_initial, sensor.field_of_view
        is_camera = sensor.kind == "camera"
        return solve.solve(
            sensor.name, self._body, stages, self._settings, T_initial, (), seen, is_camera
        )

    def with_errors_of(self, lidar: str, row: Transform) -> Transform:
        factors = [*self._shared, *self._others(())]
        if not any(RANGE.of(lidar) in factor.jacobians for factor in factors):
            return row
        solution = solved(factors, self._found)
        return with_range_errors(row, solution, RANGE.of(lidar), RING_RANGE.of(lidar))

    def _others(self, left_out: Collection[Sensor]) -> list[LinearFactor]:
        """The other sensors' own factors. Cameras that face one way have fitted the same returns
        at their stops, so only the first of them counts."""
        counted: list[Sensor] = []
        for sensor in (each for each in self._own if each not in left_out):
            if not any(_share_a_view(sensor, other) for other in (*left_out, *counted)):
                counted.append(sensor)
        return [factor for sensor in counted for factor in self._own[sensor]]

    def _is_sound(self, sensor: Sensor) -> bool:
        belief, conflicts, outvoted = solve.by_majority(
            sensor.stages, sensor.T_initial, self._settings
        )
        return bool(belief and belief.solution.converged and not conflicts and not outvoted)


def _share_a_view(*pair: Sensor) -> bool:
    """Whether both are cameras with factors of their own, and one sees the other's optical axis."""
    axes, half_views_rad = [], []
    for sensor in pair:
        stages = (
            each for each in usable_stages(sensor.stages) if each.stage != sensor.shared_stage
        )
        ends = [stage.estimate for stage in stages if stage.estimate]
        if not ends or sensor.field_of_view is None:
            return False
        axes.append(ends[-1].T_target_source[2, :3])
        half_views_rad.append(sensor.field_of_view.camera.given.half_view_rad)
    return bool(axes[0] @ axes[1] > np.cos(max(half_views_rad)))
