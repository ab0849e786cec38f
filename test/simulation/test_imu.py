"""The simulated IMU, against the path that it rode on."""

from dataclasses import replace

import numpy as np
import pytest
from rosbags.rosbag2 import Reader
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from calib_nodes.geometry.poses import error_deg_m, pose
from calib_nodes.simulation.bag import TYPES, write_bag
from calib_nodes.simulation.imu import make_imu
from calib_nodes.simulation.recording import simulate

UP_M_S2 = np.array([0, 0, 9.80665])


@pytest.mark.parametrize(
    "motion", [{}, {"handheld": True}, {"handheld": True, "vibration_deg": 0.1}], ids=str
)
def test_integrating_it_gives_the_path(motion):
    recording = simulate(1, "random_stops", seconds=10, **motion)
    imu = replace(make_imu(1), gyro_noise=0.0, accel_noise=0.0)
    samples = recording.imu_samples(imu)
    times_s = (samples.stamps_ns - recording.epoch_ns) / 1e9 + imu.lag_s
    T_true = recording.drive.T_world_body(times_s) @ imu.T_body_imu
    rates = samples.rates_rad_s - imu.gyro_bias_rad_s
    R = [T_true[0, :3, :3]]
    for step in Rotation.from_rotvec((rates[1:] + rates[:-1]) / 2 / imu.rate_hz).as_matrix():
        R.append(R[-1] @ step)
    motions = np.einsum("nij,nj->ni", R, samples.forces_m_s2 - imu.accel_bias_m_s2) - UP_M_S2
    for _ in range(2):
        motions = cumulative_trapezoid(motions, times_s, axis=0, initial=0)
    T = pose(R, T_true[0, :3, 3] + motions)
    errors = np.array([error_deg_m(*pair) for pair in zip(T[::20], T_true[::20], strict=True)])
    assert (errors.max(axis=0) < [0.02, 0.01]).all()


@pytest.mark.parametrize("rate_hz", [100.0, 400.0])
def test_at_rest_it_reads_gravity_its_biases_and_its_noise(rate_hz):
    recording, imu = simulate(2, "stops"), replace(make_imu(2), rate_hz=rate_hz)
    samples = recording.imu_samples(imu)
    times_s = (samples.stamps_ns - recording.epoch_ns) / 1e9
    still = np.any([(a < times_s) & (times_s < b - 0.02) for a, b in recording.drive.stops_s], 0)
    for read, mean, density in (
        (samples.rates_rad_s, imu.gyro_bias_rad_s, imu.gyro_noise),
        (
            samples.forces_m_s2,
            imu.accel_bias_m_s2 + UP_M_S2 @ imu.T_body_imu[:3, :3],
            imu.accel_noise,
        ),
    ):
        sigma = density * np.sqrt(rate_hz)
        assert read[still].mean(axis=0) == pytest.approx(mean, abs=4 * sigma / np.sqrt(still.sum()))
        assert read[still].std(axis=0) == pytest.approx([sigma] * 3, rel=0.12)


def test_a_bag_holds_it_only_when_asked(tmp_path):
    whole = simulate(handheld=True)
    recording = replace(whole, drive=replace(whole.drive, path=whole.drive.path[:150]))
    samples = recording.imu_samples(make_imu())
    with Reader(write_bag(recording, tmp_path / "without")) as bag:
        assert set(bag.topics) == {"/lidar/points", "/camera/image_raw", "/camera/camera_info"}
    with Reader(write_bag(recording, tmp_path / "with", imu=samples)) as bag:
        rows = bag.messages(bag.topics["/imu/data"].connections)
        messages = [TYPES.deserialize_cdr(raw, link.msgtype) for link, _, raw in rows]
    stamps_ns = [m.header.stamp.sec * 10**9 + m.header.stamp.nanosec for m in messages]
    assert stamps_ns == samples.stamps_ns.tolist() and len(messages) == 60
    for field, values in (
        ("angular_velocity", samples.rates_rad_s),
        ("linear_acceleration", samples.forces_m_s2),
    ):
        vectors = [getattr(message, field) for message in messages]
        assert [[v.x, v.y, v.z] for v in vectors] == values.tolist()
    assert messages[0].header.frame_id == "imu" and messages[0].orientation_covariance[0] == -1
