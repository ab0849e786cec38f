"""The simulated robot's sensors, and so the truth that a calibration should find."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.poses import invert, pose, rotation_matrix
from calib_nodes.simulation.flaws import Flaws
from calib_nodes.simulation.lidar import Lidar

LIDAR_FRAME = "lidar"
CAMERA_FRAMES = ("camera", "camera_right")
# The body's x is forward and its z up, with the origin on the floor.
R_BODY_OPTICAL = np.array([[0.0, 0, 1], [-1, 0, 0], [0, -1, 0]])
LIDAR_PLACE = np.array([0.0, 0.0, 0.6])
CAMERA_PLACE = np.array([0.15, 0.05, 0.48])
MOUNT_SCATTER_RAD, MOUNT_SCATTER_M = np.radians(1.5), 0.02


@dataclass(frozen=True, eq=False)
class Rig:
    lidar: Lidar
    intrinsics: Intrinsics
    T_body_lidar: Array
    T_body_cameras: Mapping[str, Array]
    time_offset_s: float
    image_noise: float = 1.5
    flaws: Flaws = field(default_factory=Flaws)

    @cached_property
    def stated_intrinsics(self) -> Intrinsics:
        """What CameraInfo says. `intrinsics` is the truth."""
        return self.flaws.as_stated(self.intrinsics)

    def ring_offsets_m(self, seed: int) -> Array:
        sigma_m = self.flaws.ring_range_m or self.lidar.ring_bias_m
        return np.random.default_rng([seed, 4]).normal(0, sigma_m, self.lidar.rings)

    def T_camera_lidar(self, camera: str = CAMERA_FRAMES[0]) -> Array:
        return invert(self.T_body_cameras[camera]) @ self.T_body_lidar

    @property
    def camera_yaw_rad(self) -> float:
        x, y, _ = next(iter(self.T_body_cameras.values()))[:3, 2]
        return float(np.arctan2(y, x))


def make_rig(
    seed: int = 0,
    lidar: Lidar | None = None,
    lidar_turn_deg: tuple[float, float, float] = (0, 0, 0),
    camera_yaw_deg: float = 0.0,
    camera_roll_deg: float = 0.0,
    fisheye: bool = False,
    width: int = 640,
    baseline_m: float | None = None,
    time_offset_s: float = 0.023,
    flaws: Flaws | None = None,
) -> Rig:
    """The seed perturbs each mount slightly. `lidar_turn_deg` is a rotation vector."""
    rng = np.random.default_rng([seed, 2])

    def askew(R: Array, place: Array) -> Array:
        knock = rotation_matrix(rng.normal(0, MOUNT_SCATTER_RAD, 3))
        return pose(knock @ R, place + rng.normal(0, MOUNT_SCATTER_M, 3))

    yaw = rotation_matrix([0, 0, np.radians(camera_yaw_deg)])
    roll = rotation_matrix([0, 0, np.radians(camera_roll_deg)])
    T_body_lidar = askew(rotation_matrix(np.radians(lidar_turn_deg)), LIDAR_PLACE)
    T_body_camera = askew(yaw @ R_BODY_OPTICAL @ roll, yaw @ CAMERA_PLACE)
    cameras = {CAMERA_FRAMES[0]: T_body_camera}
    if baseline_m is not None:
        cameras[CAMERA_FRAMES[1]] = T_body_camera @ pose(np.eye(3), [baseline_m, 0, 0])
    lens, flaws = _lens(fisheye, width), flaws or Flaws()
    return Rig(lidar or Lidar(), lens, T_body_lidar, cameras, time_offset_s, flaws=flaws)


@cache
def _lens(fisheye: bool, width: int) -> Intrinsics:
    """One object for each lens, so that its rays are worked out once."""
    height, focal = width * 3 // 4, width * (0.48 if fisheye else 0.65)
    K = np.array([[focal, 0, 0.503 * width], [0, focal, 0.494 * height], [0, 0, 1]])
    if fisheye:
        return Intrinsics(width, height, K, "equidistant", (-0.02, 0.004, 0.0, 0.0))
    return Intrinsics(width, height, K, "plumb_bob", (-0.11, 0.03, 0.0004, -0.0003, 0.0))
