"""An IMU's integrals against the body's poses at their instants, a step h apart.

`r = (I + G) x + bias - measured`, in the IMU's axes, where x is
for the gyro:           R_imu_body Log(R₀ᵀ R₁) / h
for the accelerometer:  R_imu_world ((p₀ - 2 p₁ + p₂) / h² + up), with p as the IMU's own position

The gains multiply the prediction. On the measurement, the fit would shrink them to reduce noise.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.variables import Key, Values
from calib_nodes.geometry.poses import rotation_vector, skew
from calib_nodes.model.imu_integrals import Integrals
from calib_nodes.rig.imu_model import (
    ACCEL_GAINS,
    ACCEL_TERMS,
    BIASES,
    GYRO_GAINS,
    GYRO_TERMS,
    gain_matrix,
)
from calib_nodes.rig.keys import CLOCK, POSE

SECOND_DIFFERENCE = np.array([1.0, -2.0, 1.0])
# Minus gravity, in the world's axes.
UP = Key("up", "imu")


class InertialRows(NamedTuple):
    """Three unwhitened residuals for each integral that has readings."""

    # (rows, 2 or 3): the indices of the instants that each residual depends on.
    instants: Array
    residuals: Array
    # (rows, instants, 3, 6): the Jacobian for a rotation about the body and a translation, in world
    # axes.
    by_poses: Array
    # (rows, 3, size), by variable.
    jacobians: dict[Key, Array]


@dataclass(frozen=True, eq=False)
class Inertial:
    imu: str
    integrals: Integrals
    # At the integrals' instants: T_world_body, and its angular and linear velocity in the world.
    T_world_body: Array
    velocities: Array
    # The biases: (instants, 6), or (6,) if they are constant.
    biases: Array

    def gyro(self, values: Values) -> InertialRows:
        instants, measured = _known(self.integrals.rates_rad_s, 2)
        R, step_s = self.T_world_body[instants, :3, :3], self.integrals.step_s
        R_imu_body = values[POSE.of(self.imu)][:3, :3]
        rates = rotation_vector(R[:, 0].swapaxes(1, 2) @ R[:, 1]) @ R_imu_body.T / step_s
        by_poses, by_mount = np.zeros((len(R), 2, 3, 6)), np.zeros((len(R), 3, 6))
        by_poses[:, 1, :, :3] = R_imu_body @ R.mean(axis=1).swapaxes(1, 2) / step_s
        by_poses[:, 0], by_mount[..., :3] = -by_poses[:, 1], -skew(rates)
        true = InertialRows(instants, rates, by_poses, {POSE: by_mount})
        return self._against(measured, true, values, GYRO_GAINS, GYRO_TERMS, np.eye(3, 6))

    def accelerometer(self, values: Values, up_m_s2: Array) -> InertialRows:
        """`up_m_s2` is minus gravity in the world's axes: (instants, 3), or one for all."""
        instants, measured = _known(self.integrals.forces_m_s2, 3)
        T_imu_body, T = values[POSE.of(self.imu)], self.T_world_body[instants]
        R, t = T[..., :3, :3] @ T_imu_body[:3, :3].T, T_imu_body[:3, 3]
        stencil, levers = SECOND_DIFFERENCE / self.integrals.step_s**2, -R @ t
        in_world = stencil @ (T[..., :3, 3] + levers) + self._for_each(up_m_s2, instants)
        R_imu_world = R[:, 1].swapaxes(1, 2)
        forces = np.einsum("nij,nj->ni", R_imu_world, in_world)
        by_poses = np.concatenate([-skew(levers), np.broadcast_to(np.eye(3), R.shape)], axis=-1)
        by_poses *= stencil[:, None, None]
        by_poses[:, 1, :, :3] += skew(in_world)
        bend = R_imu_world @ np.einsum("k,nkij->nij", stencil, R)
        by_mount = -np.concatenate([bend @ skew(t) + skew(forces), bend], axis=-1)
        jacobians = {POSE: by_mount, UP: R_imu_world}
        true = InertialRows(instants, forces, R_imu_world[:, None] @ by_poses, jacobians)
        return self._against(measured, true, values, ACCEL_GAINS, ACCEL_TERMS, np.eye(3, 6, 3))

    def ups_m_s2(self, values: Values) -> tuple[Array, Array]:
        """The instants that have a measured force, and the `up` vector that would fit each."""
        rows = self.accelerometer(values, np.zeros(3))
        by_up = rows.jacobians[UP.of(self.imu)]
        return rows.instants[:, 1], -np.einsum("nji,nj->ni", by_up, rows.residuals)

    def _against(
        self,
        measured: Array,
        true: InertialRows,
        values: Values,
        gains: Key,
        terms: Array,
        by_biases: Array,
    ) -> InertialRows:
        """Applies the gains and biases, and subtracts `measured`.

        `true.residuals` holds what an ideal IMU would read.
        """
        instants, ideal = true.instants, true.residuals
        gain = gain_matrix(values[gains.of(self.imu)], terms)
        residuals = ideal @ gain.T + self._for_each(self.biases, instants) @ by_biases.T - measured
        by_poses = gain @ true.by_poses
        jacobians = {key: gain @ J for key, J in true.jacobians.items()} | {
            CLOCK: np.einsum("nkij,nkj->ni", by_poses, self.velocities[instants])[..., None],
            BIASES: np.broadcast_to(by_biases, (len(ideal), 3, 6)),
            gains: np.einsum("kij,nj->nik", terms, ideal),
        }
        named = {key.of(self.imu): J for key, J in jacobians.items()}
        return InertialRows(instants, residuals, by_poses, named)

    def _for_each(self, given: Array, instants: Array) -> Array:
        return given if given.ndim == 1 else given[instants].mean(axis=1)


def _known(measured: Array, reach: int) -> tuple[Array, Array]:
    """The finite rows of `measured`, after the indices of the `reach` instants that each spans."""
    known = np.flatnonzero(np.isfinite(measured[:, 0]))
    return known[:, None] + np.arange(reach), measured[known]
