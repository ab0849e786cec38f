"""An IMU on the simulated body, and what it reads during a drive."""

from dataclasses import dataclass

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import pose, quaternion_matrix, rotation_vector
from calib_nodes.sensors.imu import ImuSamples
from calib_nodes.simulation.drives import STEP_S, Drive

IMU_FRAME = "imu"
GRAVITY_M_S2 = np.array([0.0, 0.0, -9.80665])
IMU_PLACE, PLACE_SCATTER_M = np.array([-0.08, 0.06, 0.45]), 0.03
# 1σ of each axis's bias.
GYRO_BIAS_RAD_S, ACCEL_BIAS_M_S2 = 0.005, 0.08


@dataclass(frozen=True, eq=False)
class Imu:
    T_body_imu: Array
    gyro_bias_rad_s: Array
    accel_bias_m_s2: Array
    # What its stamps lack of the true time, as with a camera: t_lidar = t_imu + lag_s.
    lag_s: float = 0.007
    rate_hz: float = 200.0
    # White noise, in rad/s/√Hz and m/s²/√Hz, as of a cheap MEMS part.
    gyro_noise: float = 2e-4
    accel_noise: float = 2e-3

    def samples(self, drive: Drive, epoch_ns: int, seed: int) -> ImuSamples:
        """Each is the value at one instant. An endless drive gives one lap."""
        times_s = np.arange(0, drive.seconds, 1 / self.rate_hz)
        # The path is linear between its steps, so a difference must span whole steps.
        before, now, after = (
            drive.T_world_body(times_s + shift_s) @ self.T_body_imu
            for shift_s in (-STEP_S, 0.0, STEP_S)
        )
        turns = rotation_vector(before[:, :3, :3].swapaxes(1, 2) @ after[:, :3, :3])
        accelerations = (before - 2 * now + after)[:, :3, 3] / STEP_S**2
        forces = np.einsum("nji,nj->ni", now[:, :3, :3], accelerations - GRAVITY_M_S2)
        noise = np.random.default_rng([seed, 13]).normal(0, self.rate_hz**0.5, (2, *forces.shape))
        return ImuSamples(
            IMU_FRAME,
            epoch_ns + ((times_s - self.lag_s) * 1e9).round().astype(np.int64),
            turns / (2 * STEP_S) + self.gyro_bias_rad_s + self.gyro_noise * noise[0],
            forces + self.accel_bias_m_s2 + self.accel_noise * noise[1],
        )


def make_imu(seed: int = 0) -> Imu:
    """The seed draws the biases, and a mount that may face any way."""
    rng = np.random.default_rng([seed, 12])
    T_body_imu = pose(quaternion_matrix(rng.normal(size=4)), rng.normal(IMU_PLACE, PLACE_SCATTER_M))
    return Imu(T_body_imu, rng.normal(0, GYRO_BIAS_RAD_S, 3), rng.normal(0, ACCEL_BIAS_M_S2, 3))
