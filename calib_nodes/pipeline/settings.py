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
    queue_frames: int = setting(
        15, "Length of a node's input queue. When it is full, the oldest frame is dropped."
    )
    motion_period_s: float = setting(2.0, "Time between two solves of the motion stage.")
    motion_memory_s: float = setting(
        600.0, "The motion stage uses this much of the latest odometry."
    )
    save_period_s: float = setting(
        20.0, "Time between two saves of a changed result. It is also saved at each stop."
    )
    searches_per_stop: int = setting(
        2, "With 2, a stop is also searched before it is complete, for earlier feedback."
    )
    overlay_hz: float = setting(5.0, "Highest rate at which the overlay is drawn.")
    correction_limit_deg: float = setting(
        3.0, "Largest rotation of a camera that the monitor corrects."
    )
    correction_limit_m: float = setting(
        0.05, "Largest translation of a camera that the monitor corrects."
    )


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
