"""A simulated robot with several lidars and cameras, and with wheels that are a little off."""

import heapq
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.frame_tree import FixedJoint
from calib_nodes.geometry.poses import pose, rotation_matrix
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.recordings.wheels import DEFAULT_BASE, WheelPath
from calib_nodes.sensors.frames import Image, Scan
from calib_nodes.simulation.drives import DriveKind
from calib_nodes.simulation.flaws import Flaws
from calib_nodes.simulation.imu import Imu, ImuSamples
from calib_nodes.simulation.lidar import Lidar
from calib_nodes.simulation.recording import SimulatedRecording, simulate
from calib_nodes.simulation.rig import LIDAR_FRAME, make_rig
from calib_nodes.simulation.solids import Scene

REAR_LIDAR, REAR_LAG_S = "lidar_rear", 0.012
T_LIDAR_REAR = pose(
    rotation_matrix([0, 0, np.pi]) @ rotation_matrix([0, 0.2, 0]), [-0.35, 0.05, -0.2]
)
CAMERA_YAWS_DEG = {"front": 0.0, "left": 90.0, "rear": 180.0}
WHEEL_STEP_S, WHEEL_NOISE = 0.05, 0.01


@dataclass(frozen=True, eq=False)
class SimulatedRobot:
    """Each sensor comes from a separate `SimulatedRecording` of the same drive."""

    of_lidars: Mapping[str, SimulatedRecording]
    of_cameras: Mapping[str, SimulatedRecording]
    # The odometry's relative errors in wheel radius and in track width.
    scale_error: float = 0.015
    track_error: float = -0.02

    is_drive: bool = True
    tf_tree: Sequence[FixedJoint] = ()
    notes: Sequence[str] = ()

    @property
    def lidars(self) -> Sequence[str]:
        return tuple(self.of_lidars)

    @property
    def cameras(self) -> Sequence[str]:
        return tuple(self.of_cameras)

    @property
    def frame_count(self) -> int:
        return self._main.frame_count * (len(self.lidars) + len(self.cameras)) // 2

    def frames(self) -> Iterator[Scan | Image]:
        def named(name: str, frames: Iterator[Scan] | Iterator[Image]) -> Iterator[Scan | Image]:
            lag_ns = round(REAR_LAG_S * 1e9) * (name == REAR_LIDAR)
            return (replace(each, frame=name, stamp_ns=each.stamp_ns - lag_ns) for each in frames)

        streams = [named(name, each.scans()) for name, each in self.of_lidars.items()]
        streams += [named(name, each.images()) for name, each in self.of_cameras.items()]
        return iter(heapq.merge(*streams, key=lambda frame: frame.arrival_ns or 0))

    def T_base_sensor(self, name: str) -> Array:
        if name in self.of_lidars:
            return self.of_lidars[name].rig.T_body_lidar
        return next(iter(self.of_cameras[name].rig.T_body_cameras.values()))

    def lag_s(self, name: str) -> float:
        """The true time minus the sensor's stamp. The wheels' stamps are the true time."""
        if name in self.of_cameras:
            return self.of_cameras[name].rig.time_offset_s
        return REAR_LAG_S * (name == REAR_LIDAR)

    def imu_samples(self, imu: Imu) -> ImuSamples:
        return self._main.imu_samples(imu)

    def wheels(self) -> WheelPath:
        main, random = self._main, np.random.default_rng([self._main.seed, 8])
        times_s = np.arange(0, main.drive.seconds, WHEEL_STEP_S)
        # The wheels stay on the floor while the body vibrates.
        T = replace(main.drive, offsets=None).T_world_body(times_s)
        headings, places = (
            np.unwrap(np.arctan2(T[:, 1, 0], T[:, 0, 0])),
            T[:, 0, 3] + 1j * T[:, 1, 3],
        )
        turns = np.diff(headings)
        ahead_m = (np.diff(places) * np.exp(-1j * (headings[:-1] + turns / 2))).real
        gains = (1 + self.scale_error) * random.normal(1, WHEEL_NOISE, (2, len(turns)))
        ahead_m, turns = ahead_m * gains[0], turns * gains[1] / (1 + self.track_error)
        headings = np.append(0, np.cumsum(turns))
        places = np.append(0, np.cumsum(ahead_m * np.exp(1j * (headings[:-1] + turns / 2))))
        read = pose(
            rotation_matrix(np.outer(headings, [0, 0, 1])),
            np.c_[places.real, places.imag, 0 * headings],
        )
        stamps_ns = main.epoch_ns + (times_s * 1e9).round().astype(np.int64)
        return WheelPath(DEFAULT_BASE, [Trajectory(stamps_ns, read)])

    @property
    def _main(self) -> SimulatedRecording:
        return self.of_lidars[LIDAR_FRAME]


def simulate_robot(
    seed: int = 0,
    kind: DriveKind = "full",
    cameras: Sequence[str] = tuple(CAMERA_YAWS_DEG),
    flaw_size: float = 1.0,
    lidars: Sequence[Lidar] = (Lidar(), Lidar(rings=32, columns=450, half_height_deg=25.0)),
    *,
    scene: Scene | None = None,
    seconds: float = 20.0,
    handheld: bool = False,
    vibration_deg: float = 0.0,
) -> SimulatedRobot:
    """A second lidar faces backward, and is tilted down."""
    flaws = [Flaws.drawn(10 * seed + number, flaw_size) for number in range(2 + len(cameras))]
    rig = make_rig(seed, lidars[0], flaws=flaws[0])
    main = simulate(
        seed, kind, rig, scene, seconds=seconds, handheld=handheld, vibration_deg=vibration_deg
    )
    of_lidars = {LIDAR_FRAME: main}
    for lidar in lidars[1:2]:
        T_body_rear = main.rig.T_body_lidar @ T_LIDAR_REAR
        rear = replace(main.rig, lidar=lidar, T_body_lidar=T_body_rear, flaws=flaws[1])
        of_lidars[REAR_LIDAR] = replace(main, rig=rear, seed=seed + 1000)
    of_cameras = {}
    for number, name in enumerate(cameras):
        yaw_deg, offset_s = CAMERA_YAWS_DEG[name], 0.023 - 0.02 * number
        rig = make_rig(
            seed + number, camera_yaw_deg=yaw_deg, time_offset_s=offset_s, flaws=flaws[2 + number]
        )
        of_cameras[name] = replace(main, rig=rig, seed=seed + number)
    return SimulatedRobot(of_lidars, of_cameras)
