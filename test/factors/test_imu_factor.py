"""An IMU's integrals and rows, and the vibration between the knots, against a known motion."""

from dataclasses import replace

import numpy as np
import pytest

from calib_nodes.estimation.factors import numeric_jacobian
from calib_nodes.factors.imu import UP, Inertial
from calib_nodes.geometry.poses import invert, lengths, perturb, rotation_vector
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.methods.imu.readings import sharpened
from calib_nodes.model.imu_integrals import Integrals
from calib_nodes.model.spline import Spline
from calib_nodes.model.vibration import controls_through, with_vibration
from calib_nodes.rig.imu_model import ACCEL_GAINS, BIASES, GRAVITY_M_S2, GYRO_GAINS
from calib_nodes.rig.keys import CLOCK, POSE
from calib_nodes.simulation.drives import make_drive
from calib_nodes.simulation.imu import make_imu
from calib_nodes.simulation.unsteadiness import carried, shaken

DRIVE = shaken(carried(make_drive(), 1), 1, 0.1)
IMU = replace(make_imu(1), gyro_noise=0.0, accel_noise=0.0, lag_s=0.0, rate_hz=500.0)
SAMPLES = sharpened(IMU.samples(DRIVE, 0, 1))
STAMPS_NS = 4 * 10**9 + 34 * 10**6 * np.arange(30)
T_WORLD_BODY = DRIVE.T_world_body(STAMPS_NS / 1e9)
TRUE = {
    POSE.of("imu"): invert(IMU.T_body_imu),
    BIASES: np.append(IMU.gyro_bias_rad_s, IMU.accel_bias_m_s2),
    GYRO_GAINS: np.zeros(6),
    ACCEL_GAINS: np.zeros(9),
    UP: np.array([0.0, 0.0, GRAVITY_M_S2]),
}


def rows(kind, values=TRUE, T=T_WORLD_BODY, samples=SAMPLES):
    own = Inertial("imu", Integrals.of(samples, STAMPS_NS), T, np.zeros((30, 6)), values[BIASES])
    return own.gyro(values) if kind == "gyro" else own.accelerometer(values, values[UP])


@pytest.mark.parametrize(("kind", "limit"), [("gyro", 1e-3), ("accelerometer", 0.01)])
def test_the_true_poses_fit_whatever_vibrates_between_them(kind, limit):
    assert np.abs(rows(kind).residuals).max() < limit
    wrong = {**TRUE, POSE.of("imu"): perturb(TRUE[POSE.of("imu")], np.full(6, 0.02))}
    assert np.abs(rows(kind, wrong).residuals).max() > 5 * limit


@pytest.mark.parametrize("kind", ["gyro", "accelerometer"])
def test_the_jacobians_are_the_derivatives(kind):
    values = {**TRUE, GYRO_GAINS: np.linspace(0, 0.02, 6), ACCEL_GAINS: np.linspace(0, 0.02, 9)}
    found = rows(kind, values)
    for key in set(found.jacobians) - {CLOCK.of("imu")}:
        numeric = numeric_jacobian(lambda at: rows(kind, at).residuals, values, key)
        assert found.jacobians[key] == pytest.approx(numeric, abs=1e-5)
    steps = np.random.default_rng(0).normal(0, 1e-7, (30, 6))
    moved = rows(kind, values, np.array(list(map(perturb, T_WORLD_BODY, steps))))
    linear = np.einsum("nkij,nkj->ni", found.by_poses, steps[found.instants])
    assert moved.residuals - found.residuals == pytest.approx(linear, abs=1e-3 * linear.max())


def test_nothing_is_integrated_across_a_gap():
    lost = (SAMPLES.stamps_ns > STAMPS_NS[10] + 10**7) & (SAMPLES.stamps_ns < STAMPS_NS[12] - 10**7)
    for kind, missing in (("gyro", {10, 11}), ("accelerometer", {9, 10, 11})):
        found = rows(kind, samples=SAMPLES.select(~lost))
        assert set(rows(kind).instants[:, 0]) - set(found.instants[:, 0]) == missing


def test_the_vibration_takes_a_spline_through_the_knots_to_the_true_path():
    fine_ns = np.arange(3 * 10**9, 7 * 10**9, 10**6)
    truth = Trajectory(fine_ns, DRIVE.T_world_body(fine_ns / 1e9))
    rough = Spline.along(truth, 4 * 10**9, 6 * 10**9, with_imu=True)
    through = replace(
        rough,
        quaternions=controls_through(rough.quaternions[1:-1]),
        positions=controls_through(rough.positions[1:-1]),
    )
    times_s = np.arange(0.2, 1.8, 0.007)

    def misses(spline):
        gaps = invert(DRIVE.T_world_body(4 + times_s)) @ spline.at(times_s).T
        return np.array([lengths(rotation_vector(gaps[:, :3, :3])), lengths(gaps[:, :3, 3])])

    followed = with_vibration(through, SAMPLES, 0.0, TRUE[POSE.of("imu")])
    assert (misses(followed).mean(axis=1) < 0.1 * misses(through).mean(axis=1)).all()
