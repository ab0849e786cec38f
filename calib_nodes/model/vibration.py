"""The motion between the spline's knots that an IMU feels, and that the spline cannot follow.

It is the IMU's integrated motion less the cubic spline through its values at the knots. So it is
zero at the knots, and neither a bias nor a slow motion gets into it.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_banded

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import cross
from calib_nodes.model.imu_integrals import running_sum
from calib_nodes.model.spline import BASIS, ROTATION_STEP_S, VIBRATION_STEP_S, Curve, Spline
from calib_nodes.sensors.imu import ImuSamples


def with_vibration(spline: Spline, samples: ImuSamples, lag_s: float, T_imu_body: Array) -> Spline:
    """`lag_s` is what the samples' stamps lack of the body's clock."""
    smooth, knots_s = replace(spline, vibration=None), spline.knot_times_s
    ends_ns = spline.start_ns + (1e9 * (knots_s[[0, -1]] - lag_s)).astype(np.int64)
    near = samples.select(slice(*np.searchsorted(samples.stamps_ns, ends_ns)))
    read_s = spline.seconds(near.stamps_ns) + lag_s
    fine_s = np.arange(-VIBRATION_STEP_S, knots_s[-1] + 2 * VIBRATION_STEP_S, VIBRATION_STEP_S)
    # An IMU may be faster than the fine steps, and each of its readings must count.
    times_s = np.union1d(read_s, fine_s)
    poses, steps_s, parts = smooth.at(times_s), np.diff(times_s)[:, None], []
    for values, integrations in ((near.rates_rad_s, 1), (near.forces_m_s2, 2)):
        if not (known := np.isfinite(values).all(axis=1)).any():
            parts.append(np.zeros((len(fine_s), 3)))
            continue
        felt = poses.to_world(_at(times_s, read_s[known], values[known]) @ T_imu_body[:3, :3])
        felt -= felt.mean(axis=0)
        for _ in range(integrations):
            felt = running_sum((felt[:-1] + felt[1:]) / 2 * steps_s)
        through = Curve(
            controls_through(_at(knots_s, times_s, felt)), ROTATION_STEP_S, fine_s
        ).values()
        parts.append(_at(fine_s, times_s, felt) - through)
    turns, shifts = parts
    if shifts.any():
        shifts += cross(turns, smooth.at(fine_s).R @ (T_imu_body[:3, 3] @ T_imu_body[:3, :3]))
    return replace(spline, vibration=np.hstack([turns, shifts]))


def _at(wanted_s: Array, times_s: Array, values: Array) -> Array:
    return np.column_stack([np.interp(wanted_s, times_s, axis) for axis in values.T])


def controls_through(at_knots: Array) -> Array:
    """Of the spline through these values, which does not bend at its ends."""
    bands = np.repeat(BASIS[0, :3, None], len(at_knots), axis=1)
    bands[1, [0, -1]], bands[0, 1], bands[2, -2] = 1.0, 0.0, 0.0
    inner = solve_banded((1, 1), bands, at_knots)
    return np.vstack([2 * inner[0] - inner[1], inner, 2 * inner[-1] - inner[-2]])
