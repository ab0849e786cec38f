"""Where in its sweep a cloud is stamped, when it has no point times to show it."""

from collections.abc import Sequence

import numpy as np

from calib_nodes.sensors.settings import AUTO

# The delay from stamp to arrival, in sweeps, of a cloud that is stamped at its start. It cannot
# arrive before its sweep is over, and arrives soon after.
START_DELAYS = (0.97, 1.5)
SETTING = "sensors.sweep_stamp"


def is_stamped_at_start(stamps_ns: Sequence[int], arrivals_ns: Sequence[int]) -> bool:
    """False also where the stamps are on another clock than the arrivals."""
    if len(stamps_ns) < 4:
        return False
    period_ns = np.quantile(np.diff(stamps_ns), 0.25)
    delay_ns = np.median(np.subtract(arrivals_ns, stamps_ns))
    return bool(START_DELAYS[0] * period_ns < delay_ns < START_DELAYS[1] * period_ns)


def sweep_note(topic: str, stated: str, by_arrival: bool, period_s: float | None) -> str:
    """What the time offset refers to. `period_s` is None where no point times were recovered."""
    lacks = f"{topic} has no point times"
    if period_s is None:
        return (
            f"{lacks}, so time_offset_s assumes that each scan was taken all at once, at its stamp."
        )
    if stated != AUTO:
        return ""
    sweep = f"{1000 * period_s:.0f} ms"
    if by_arrival:
        return (
            f"{lacks}. Its clouds arrive one sweep after their stamps, so time_offset_s takes the "
            f"stamp as the sweep's start. If it is the end, subtract {sweep}, or set {SETTING}."
        )
    return (
        f"{lacks}, so time_offset_s takes the stamp as the sweep's end. If it is the start, as is"
        f" usual with RoboSense, add {sweep}, or set {SETTING} to start."
    )
