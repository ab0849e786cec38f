"""An IMU's integrals against the body's poses at their instants, a step h apart.

gyro:           r = Log(R₀ᵀ R₁) / h - R_body_imu ω
accelerometer:  r = (p₀ - 2 p₁ + p₂) / h² + up - R_world_imu f, where p is the IMU's own position
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.variables import Key, Values
from calib_nodes.geometry.poses import rotation_vector, skew
from calib_nodes.model.imu_integrals import Integrals
from calib_nodes.rig.imu_model import ACCEL_GAINS, ACCEL_TERMS, BIASES, GYRO_GAINS, GYRO_TERMS
from calib_nodes.rig.keys import CLOCK, POSE

SECOND_DIFFERENCE = np.array([1.0, -2.0, 1.0])


class InertialRows(NamedTuple):
    """Three residuals for each integral that is known, in its own unit."""

    # (rows, 2 or 3): the instants that each depends on.
    instants: Array
    residuals: Array
    # (rows, instants, 3, 6): over a turn about the body and a shift, in the world's axes.
    by_poses: Array
    # (rows, 3, size), by the rig's variables.
    jacobians: dict[Key, Array]


@dataclass(frozen=True, eq=False)
class Inertial:
    imu: str
    integrals: Integrals
    # At the integrals' instants: T_world_body, and its angular and linear velocity in the world.
    T_world_body: Array
    velocities: Array
    # (instants, 6), or one for all.
    biases: Array

    def gyro(self, values: Values) -> InertialRows:
        instants, rates, by_errors = self._corrected(self.integrals.rates_rad_s, values, 2)
        R, step_s = self.T_world_body[instants, :3, :3], self.integrals.step_s
        R_body_imu = values[POSE.of(self.imu)][:3, :3].T
        turns = rotation_vector(R[:, 0].swapaxes(1, 2) @ R[:, 1])
        by_poses, by_mount = np.zeros((len(R), 2, 3, 6)), np.zeros((len(R), 3, 6))
        by_poses[:, 1, :, :3] = R.mean(axis=1).swapaxes(1, 2) / step_s
        by_poses[:, 0] = -by_poses[:, 1]
        by_mount[..., :3] = -R_body_imu @ skew(rates)
        by_errors = {key: -R_body_imu @ J for key, J in by_errors.items()}
        residuals = turns / step_s - rates @ R_body_imu.T
        return self._rows(instants, residuals, by_poses, by_mount, by_errors)

    def accelerometer(self, values: Values, up_m_s2: Array) -> InertialRows:
        """`up_m_s2` is minus gravity, in the world's axes. The Jacobian over it is the identity."""
        instants, forces, by_errors = self._corrected(self.integrals.forces_m_s2, values, 3)
        T_imu_body, T = values[POSE.of(self.imu)], self.T_world_body[instants]
        R, t = T[..., :3, :3] @ T_imu_body[:3, :3].T, T_imu_body[:3, 3]
        stencil, levers = SECOND_DIFFERENCE / self.integrals.step_s**2, -R @ t
        felt = np.einsum("nij,nj->ni", R[:, 1], forces)
        residuals = stencil @ (T[..., :3, 3] + levers) + up_m_s2 - felt
        by_poses = np.concatenate([-skew(levers), np.broadcast_to(np.eye(3), R.shape)], axis=-1)
        by_poses *= stencil[:, None, None]
        by_poses[:, 1, :, :3] += skew(felt)
        bend = np.einsum("k,nkij->nij", stencil, R)
        by_mount = -np.concatenate([bend @ skew(t) + R[:, 1] @ skew(forces), bend], axis=-1)
        by_errors = {key: -R[:, 1] @ J for key, J in by_errors.items()}
        return self._rows(instants, residuals, by_poses, by_mount, by_errors)

    def _corrected(
        self, measured: Array, values: Values, reach: int
    ) -> tuple[Array, Array, dict[Key, Array]]:
        """Those that are known: their instants, their true values, and the Jacobians of these.

        A rate reaches over two instants, and a force over three.
        """
        key, terms, first = (
            (GYRO_GAINS, GYRO_TERMS, 0) if reach == 2 else (ACCEL_GAINS, ACCEL_TERMS, 3)
        )
        known = np.flatnonzero(np.isfinite(measured[:, 0]))
        instants = known[:, None] + np.arange(reach)
        biases = np.broadcast_to(self.biases, (len(self.T_world_body), 6))[instants].mean(axis=1)
        unbiased = measured[known] - biases[:, first : first + 3]
        gain = np.eye(3) - np.tensordot(values[key.of(self.imu)], terms, 1)
        by_errors = {
            BIASES: np.broadcast_to(-gain @ np.eye(3, 6, first), (len(known), 3, 6)),
            key: -np.einsum("kij,nj->nik", terms, unbiased),
        }
        return instants, unbiased @ gain.T, by_errors

    def _rows(
        self,
        instants: Array,
        residuals: Array,
        by_poses: Array,
        by_mount: Array,
        by_errors: dict[Key, Array],
    ) -> InertialRows:
        by_clock = np.einsum("nkij,nkj->ni", by_poses, self.velocities[instants])[..., None]
        jacobians = {POSE: by_mount, CLOCK: by_clock, **by_errors}
        named = {key.of(self.imu): J for key, J in jacobians.items()}
        return InertialRows(instants, residuals, by_poses, named)
