"""How much an IMU has been moved so far, and which way to move it next. It needs no path."""

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import cross, lengths, unit
from calib_nodes.methods.imu.clock import STEP_NS, even_stamps_ns, mean_about
from calib_nodes.sensors.imu import ImuSamples

# Each goal's name, count, and how many are wanted.
Goals = tuple[tuple[str, int, int], ...]

# About each axis, back and forth together: five swings of 15° to each side.
WANTED_DEG = 300
WANTED_PUSHES = 6
# A slower rotation may be noise, and a smaller acceleration may be the floor's slope.
LEAST_RAD_S, LEAST_M_S2 = np.radians(3.0), 0.2
# No rig is turned this fast to calibrate it, so larger rates must be in °/s.
FASTEST_RAD_S = 10.0
CARRIED = {
    "roll": "Roll the rig to the left and to the right, by 20° or more each way.",
    "pitch": "Tilt the rig forward and back, by 20° or more each way.",
    "yaw": "Turn the rig to the left and to the right, by 45° or more each way.",
}
DRIVEN = {
    "degrees turned": "Drive turns to the left and to the right.",
    "changes of speed": "Start and stop briskly a few times.",
}


def progress(samples: ImuSamples, ahead: Array, on_wheels: bool) -> tuple[Goals, str]:
    """The goals, and advice on the one that lags most. `ahead` is in the IMU's axes."""
    turned_deg, pushes = _motion(samples, ahead) if len(samples.stamps_ns) else (np.zeros(3), 0)
    counts = [(round(each), WANTED_DEG) for each in turned_deg]
    advice, counts = (
        (DRIVEN, [counts[2], (pushes, WANTED_PUSHES)]) if on_wheels else (CARRIED, counts)
    )
    goals = tuple((name, *count) for name, count in zip(advice, counts, strict=True))
    name, count, wanted = min(goals, key=lambda goal: goal[1] / goal[2])
    return goals, advice[name] * (count < wanted)


def _motion(samples: ImuSamples, ahead: Array) -> tuple[Array, int]:
    """The degrees turned in roll, pitch and yaw, and the number of horizontal accelerations."""
    stamps_ns = even_stamps_ns(*samples.stamps_ns[[0, -1]])
    both = (
        mean_about(samples, own, stamps_ns) for own in (samples.rates_rad_s, samples.forces_m_s2)
    )
    rates, forces = (own[np.isfinite(own[:, 0])] for own in both)
    if not len(rates):
        return np.zeros(3), 0
    forces = forces if len(forces) else np.eye(3)[2:]
    up = unit(usual := np.median(forces, axis=0))
    if lengths(cross(up, ahead)) < 0.5:
        ahead = np.eye(3)[np.abs(up).argmin()]
    left = unit(cross(up, ahead))
    # A steady rate cannot be told from a bias.
    rates = np.abs((rates - np.median(rates, axis=0)) @ np.transpose([cross(left, up), left, up]))
    rates = np.radians(rates) if np.quantile(rates.max(axis=1), 0.99) > FASTEST_RAD_S else rates
    turned_deg = np.degrees((rates * (rates > LEAST_RAD_S)).sum(axis=0) * STEP_NS / 1e9)
    is_pushed = lengths(cross(forces - usual, up)) > LEAST_M_S2
    return turned_deg, int(np.count_nonzero(is_pushed[1:] & ~is_pushed[:-1]))
