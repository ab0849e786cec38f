"""What a calibrator has measured of a robot's sensors, before any verdict."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.sensors.frames import Scan
from calib_nodes.solver.joint import Sensor


@dataclass(frozen=True, eq=False)
class Measured:
    # The main lidar.
    body: str
    sensors: Sequence[Sensor]
    # The adjustment's factor, on the variables of all sensors that took part.
    shared: LinearFactor | None = None
    # Each lidar's last scan. A drive usually ends at rest, so these need no motion correction.
    last_scans: Mapping[str, Scan] = field(default_factory=dict)
    wheels: Mapping[str, float] = field(default_factory=dict)
    # The assumed height of the base's frame above the floor. `calib check` must assume the same.
    base_height_m: float | None = None
