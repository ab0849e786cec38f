"""Every stage's settings in one tree. Its dotted names are the config keys and ROS parameters."""

from dataclasses import dataclass, field

from calib_nodes.features.stops import StopSettings
from calib_nodes.methods.boards.settings import BoardSettings
from calib_nodes.methods.boxes.settings import TrihedronSettings
from calib_nodes.methods.motion.settings import MotionSettings
from calib_nodes.methods.mounts.settings import MountSettings
from calib_nodes.methods.scene.settings import CheckSettings, NaturalSettings
from calib_nodes.odometry.settings import OdometrySettings
from calib_nodes.sensors.settings import SensorSettings
from calib_nodes.setting import setting
from calib_nodes.solver.settings import SolverSettings


@dataclass(frozen=True)
class LiveSettings:
    queue_frames: int = setting(15, "A node keeps this many frames waiting, and drops older ones.")
    motion_period_s: float = setting(2.0, "How often stage one is solved again.")
    motion_memory_s: float = setting(600.0, "Stage one uses this much of the latest odometry.")
    save_period_s: float = setting(20.0, "How often a changed result is saved, besides at stops.")
    overlay_hz: float = setting(5.0, "The overlay is drawn at most this often.")
    correction_limit_deg: float = setting(3.0, "The monitor corrects no larger turn of a camera.")
    correction_limit_m: float = setting(0.05, "Nor any larger shift.")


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
    live: LiveSettings = field(default_factory=LiveSettings)
    solver: SolverSettings = field(default_factory=SolverSettings)
    sensors: SensorSettings = field(default_factory=SensorSettings)
