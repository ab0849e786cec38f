"""From what a driver sent to samples that can be integrated: stamps, units and saturation."""

from dataclasses import replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic
from calib_nodes.geometry.poses import lengths
from calib_nodes.methods.imu.diagnostics import BURSTS, IN_G, NO_FORCES, NO_GRAVITY, SATURATED
from calib_nodes.rig.imu_model import GRAVITY_M_S2
from calib_nodes.sensors.imu import ImuSamples
from calib_nodes.sensors.stamps import SECOND_NS

FORCE_UNITS_M_S2 = {"": 1.0, "g": GRAVITY_M_S2, "thousandths of g": GRAVITY_M_S2 / 1000}
# A size within this factor of a unit's is in that unit.
UNIT_FACTOR = 1.3
# Readings belong to one burst if their stamps differ by less than this fraction of the mean step.
BURST_SHARE = 0.25
# Just under the narrowest ranges of MEMS parts: 125°/s and 2 g.
LEAST_RANGES = {"gyro": 2.0, "accelerometer": 18.0}
# A smooth peak has two equal readings at most.
SATURATED_READINGS = 3
# No IMU reads more, in any unit. A corrupt message may.
LARGEST = 1e6


def cleaned(frame: str, stamps_ns: Array, values: Array) -> tuple[ImuSamples, list[Diagnostic]]:
    """The samples with increasing stamps, and forces in m/s².

    The rates' unit is found later, against a path.
    """
    values = np.where(np.abs(values) < LARGEST, values, np.nan)
    # A looping bag repeats its messages. Those of one burst keep their order.
    order = np.argsort(stamps_ns, kind="stable")
    stamps_ns, values = stamps_ns[order], values[order]
    if (np.diff(stamps_ns) == 0).any():
        rows = np.column_stack([stamps_ns, values.view(np.int64)])
        firsts = np.sort(np.unique(rows, axis=0, return_index=True)[1])
        stamps_ns, values = stamps_ns[firsts], values[firsts]
    parts = np.split(np.arange(len(stamps_ns)), np.flatnonzero(np.diff(stamps_ns) > SECOND_NS) + 1)
    # A stamp far from all others is wrong.
    parts = [part for part in parts if len(part) and np.ptp(stamps_ns[part]) > SECOND_NS]
    if not parts:
        return ImuSamples(frame, stamps_ns[:0], values[:0, :3], values[:0, 3:]), []
    spread = [_spread(stamps_ns[part]) for part in parts]
    stamps_ns, firsts = np.unique(np.concatenate([own for own, _ in spread]), return_index=True)
    values, burst = values[np.concatenate(parts)][firsts], max(size for _, size in spread)
    forces, notes = _in_m_s2(values[:, 3:])
    return ImuSamples(frame, stamps_ns, values[:, :3], forces), [BURSTS.filled(burst)] * (
        burst > 1
    ) + notes


def unsaturated(samples: ImuSamples) -> tuple[ImuSamples, list[Diagnostic]]:
    """`samples` are in SI units. A reading at the end of its range becomes unknown."""
    kept, notes = [], []
    both = samples.rates_rad_s, samples.forces_m_s2
    for (name, least), values in zip(LEAST_RANGES.items(), both, strict=True):
        signed = np.nan_to_num(np.hstack([values, -values]))
        at_end = (signed > least) & (signed >= (1 - 1e-6) * signed.max(axis=0))
        is_clipped = at_end[:, at_end.sum(axis=0) >= SATURATED_READINGS].any(axis=1)
        kept.append(np.where(is_clipped[:, None], np.nan, values))
        notes += [SATURATED.filled(name, is_clipped.sum())] * bool(is_clipped.any())
    return replace(samples, rates_rad_s=kept[0], forces_m_s2=kept[1]), notes


def sharpened(samples: ImuSamples) -> ImuSamples:
    """Subtracts a twelfth of the readings' second differences.

    Linear interpolation between readings reduces a vibration's amplitude, and this cancels that.
    """
    is_even = np.abs(np.diff(samples.stamps_ns, 2)) < samples.period_s * SECOND_NS / 2
    values = np.hstack([samples.rates_rad_s, samples.forces_m_s2])
    values[1:-1] -= np.nan_to_num(np.diff(values, 2, axis=0)) * is_even[:, None] / 12
    return replace(samples, rates_rad_s=values[:, :3], forces_m_s2=values[:, 3:])


def is_near(size: float, expected: float) -> bool:
    return bool(expected / UNIT_FACTOR < size < expected * UNIT_FACTOR)


def _in_m_s2(forces: Array) -> tuple[Array, list[Diagnostic]]:
    if not len(known := forces[np.isfinite(forces).all(axis=1)]) or not known.any():
        return forces * np.nan, [NO_FORCES]
    size = float(np.median(lengths(known)))
    for name, unit_m_s2 in FORCE_UNITS_M_S2.items():
        if is_near(size * unit_m_s2, GRAVITY_M_S2):
            return forces * unit_m_s2, [IN_G.filled(name)] * bool(name)
    return forces * np.nan, [NO_GRAVITY.filled(size)]


def _spread(stamps_ns: Array) -> tuple[Array, float]:
    """Spaces the stamps evenly if they come in bursts. Also returns the mean size of a burst.

    The IMU samples at a steady rate, and the last reading of each burst has the least delay.
    """
    times_s = (stamps_ns - stamps_ns[0]) / 1e9
    steps_s = np.diff(times_s)
    lasts = np.append(np.flatnonzero(steps_s > BURST_SHARE * steps_s.mean()), len(steps_s))
    if len(lasts) > (1 - BURST_SHARE) * len(times_s) or len(lasts) < 3:
        return stamps_ns, 1.0
    counts, waits_s = np.diff(lasts), np.diff(times_s[lasts])
    period_s, even_s = np.median(waits_s / counts), np.empty(len(times_s))
    # A lasting jump in the delay means that readings were lost, so fit a new line from there.
    late_s = times_s[lasts] - period_s * lasts
    least_after_s = [late_s[k : k + 5].min() for k in range(1, len(lasts))]
    most_before_s = [late_s[max(k - 5, 0) : k].max() for k in range(1, len(lasts))]
    losses = np.flatnonzero(np.subtract(least_after_s, most_before_s) > period_s / 2) + 1
    first = 0
    for own in np.split(lasts, losses):
        slope_s = np.polyfit(own, times_s[own], 1)[0] if len(own) > 20 else period_s
        numbers = np.arange(first, own[-1] + 1)
        even_s[numbers] = slope_s * numbers + np.median(times_s[own] - slope_s * own)
        first = own[-1] + 1
    return stamps_ns[0] + np.rint(1e9 * even_s).astype(np.int64), len(times_s) / len(lasts)
