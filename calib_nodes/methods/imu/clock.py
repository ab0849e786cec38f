"""A first time offset: the shift at which some rotation maps the gyro's rates onto the path's.

The score is the sum of the singular values of the two rates' cross-covariance, over their
spreads. It depends neither on the gyro's bias, nor on its unit, nor on its handedness.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import dots
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.methods.motion.time_offset import (
    MAX_SAMPLES,
    MIN_OVERLAP_S,
    MIN_RATE_SPREAD,
    RATE_SPAN_NS,
    best_shift,
    over_shifts,
)
from calib_nodes.sensors.imu import ImuSamples

STEP_NS = 50_000_000
TRIMMED_END_S = 1.0


class RateMatch(NamedTuple):
    # `t_body - t_imu`.
    offset_s: float
    # The ratio of the gyro's rates to the path's.
    ratio: float


def match_rates(
    tracks: Sequence[Trajectory], samples: ImuSamples, hint_s: float
) -> RateMatch | None:
    """None if the rates match at no shift.

    An odometry may give wild rotations just before it loses track. So the tracks are also tried
    without their ends, and then the longest alone.
    """
    inner = [
        track.near(int(track.stamps_ns[[0, -1]].mean()), reach_s)
        for track in tracks
        if (reach_s := np.ptp(track.stamps_ns) / 2e9 - TRIMMED_END_S) > 0
    ]
    inner = [track for track in inner if len(track) > 1]
    tried = (tracks, inner, sorted(inner, key=len)[-1:])
    return next(filter(None, (_matched(each, samples, hint_s) for each in tried if each)), None)


def _matched(tracks: Sequence[Trajectory], samples: ImuSamples, hint_s: float) -> RateMatch | None:
    body_ns = even_stamps_ns(tracks[0].stamps_ns[0], tracks[-1].stamps_ns[-1])
    imu_ns = even_stamps_ns(*samples.stamps_ns[[0, -1]])
    body, imu = _path_rates(tracks, body_ns), mean_about(samples, samples.rates_rad_s, imu_ns)
    body_known, imu_known = (np.isfinite(each[:, 0]).astype(float) for each in (body, imu))
    body, imu = np.nan_to_num(body), np.nan_to_num(imu)
    count = np.maximum(over_shifts(body_known, imu_known), 1.0)

    def mean(of_body: Array, of_imu: Array) -> Array:
        return over_shifts(of_body, of_imu) / count

    body_mean = np.column_stack([mean(axis, imu_known) for axis in body.T])
    imu_mean = np.column_stack([mean(body_known, axis) for axis in imu.T])
    body_variance = mean(dots(body, body), imu_known) - dots(body_mean, body_mean)
    imu_variance = mean(body_known, dots(imu, imu)) - dots(imu_mean, imu_mean)
    across = np.array([[mean(a, b) for b in imu.T] for a in body.T]).transpose(2, 0, 1)
    across -= body_mean[:, :, None] * imu_mean[:, None]
    usable = (count * STEP_NS > MIN_OVERLAP_S * 1e9) & (body_variance > MIN_RATE_SPREAD**2)
    usable &= imu_variance > 1e-9
    explained = np.zeros(len(count))
    matched = np.linalg.svd(across[usable], compute_uv=False).sum(axis=1)
    explained[usable] = matched**2 / (body_variance * imu_variance)[usable]
    shifts_ns = (np.arange(len(count)) - (len(imu) - 1)) * STEP_NS
    offsets_s = (shifts_ns + (body_ns[0] - imu_ns[0])) / 1e9
    best = best_shift(offsets_s, explained, usable, count, hint_s)
    if best is None:
        return None
    return RateMatch(float(offsets_s[best]), float(imu_variance[best] / body_variance[best]) ** 0.5)


def mean_about(samples: ImuSamples, values: Array, stamps_ns: Array) -> Array:
    """The mean of `values` within `RATE_SPAN_NS` of each stamp, or NaN if there are none."""
    known = np.isfinite(values).all(axis=1)
    sums = np.vstack([np.zeros(3), np.cumsum(values[known], axis=0)])
    first, end = (
        np.searchsorted(samples.stamps_ns[known], stamps_ns + way * RATE_SPAN_NS) for way in (-1, 1)
    )
    return (sums[end] - sums[first]) / np.where(end > first, end - first, np.nan)[:, None]


def even_stamps_ns(first_ns: int, last_ns: int) -> Array:
    return first_ns + STEP_NS * np.arange(min((last_ns - first_ns) // STEP_NS + 1, MAX_SAMPLES))


def _path_rates(tracks: Sequence[Trajectory], stamps_ns: Array) -> Array:
    rates = np.full((len(stamps_ns), 3), np.nan)
    for track in tracks:
        inside = track.covers(stamps_ns - RATE_SPAN_NS) & track.covers(stamps_ns + RATE_SPAN_NS)
        if inside.any():
            rates[inside] = track.rates(stamps_ns[inside], RATE_SPAN_NS)[:, :3]
    return rates
