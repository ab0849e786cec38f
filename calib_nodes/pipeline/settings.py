"""Every stage's settings in one tree. Its dotted names are the config keys and ROS parameters."""

from dataclasses import dataclass, field

from calib_nodes.motion.settings import MotionSettings
from calib_nodes.mounts.settings import MountSettings
from calib_nodes.natural.settings import CheckSettings, NaturalSettings
from calib_nodes.odometry.settings import OdometrySettings
from calib_nodes.solver.solve import SolverSettings
from calib_nodes.targets.boards.settings import BoardSettings
from calib_nodes.targets.stops import StopSettings
from calib_nodes.targets.trihedron.stage import TrihedronSettings


@dataclass(frozen=True)
class Settings:
    odometry: OdometrySettings = field(default_factory=OdometrySettings)
    motion: MotionSettings = field(default_factory=MotionSettings)
    stops: StopSettings = field(default_factory=StopSettings)
    trihedron: TrihedronSettings = field(default_factory=TrihedronSettings)
    boards: BoardSettings = field(default_factory=BoardSettings)
    natural: NaturalSettings = field(default_factory=NaturalSettings)
    check: CheckSettings = field(default_factory=CheckSettings)
    mounts: MountSettings = field(default_factory=MountSettings)
    solver: SolverSettings = field(default_factory=SolverSettings)
