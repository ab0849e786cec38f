"""What a calibrator has measured of a robot's sensors, before any verdict."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.sensors.frames import Scan
from calib_nodes.solver.joint import JointSolve, Sensor
from calib_nodes.solver.settings import SolverSettings


@dataclass(frozen=True, eq=False)
class Measured:
    # The main lidar.
    body: str
    sensors: Sequence[Sensor]
    # The adjustment's factor, on the variables of all sensors that took part.
    shared: LinearFactor | None = None
    # A drive ends standing as a rule, and then neither motion nor a clock parts its last scans.
    last_scans: Mapping[str, Scan] = field(default_factory=dict)
    wheels: Mapping[str, float] = field(default_factory=dict)
    # Of the base's frame over the floor, as it was taken to be. `calib check` needs the same.
    base_height_m: float | None = None

    def joint(self, settings: SolverSettings) -> JointSolve:
        return JointSolve(self.body, self.sensors, self.shared, settings)
