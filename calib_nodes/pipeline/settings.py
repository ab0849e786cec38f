"""Every stage's settings in one tree. Its dotted names are the config keys and ROS parameters."""

from dataclasses import dataclass, field

from calib_nodes.odometry.settings import OdometrySettings
from calib_nodes.solver.solve import SolverSettings
from calib_nodes.targets.stops import StopSettings
from calib_nodes.targets.trihedron.stage import TrihedronSettings


@dataclass(frozen=True)
class Settings:
    odometry: OdometrySettings = field(default_factory=OdometrySettings)
    stops: StopSettings = field(default_factory=StopSettings)
    trihedron: TrihedronSettings = field(default_factory=TrihedronSettings)
    solver: SolverSettings = field(default_factory=SolverSettings)
