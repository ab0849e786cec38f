"""A first time offset: the shift at which both sensors turn at the same rate."""

from collections.abc import Sequence

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import rotation_vector
from calib_nodes.geometry.trajectory import Trajectory

# The grid of the correlation. The hand-eye solve then refines the offset.
STEP_NS = 20_000_000
# Rates are central differences over ± this time, which suppresses the poses' noise.
RATE_SPAN_NS = 150_000_000
NEAR_S = 1.5
MIN_OVERLAP_S = 2.0
MIN_OVERLAP_SHARE = 0.4
# The least standard deviation of the rates, and the fraction of their variance that a match must
# explain.
MIN_RATE_SPREAD = np.radians(1.0)
MIN_EXPLAINED = 0.8
# This limits the comparison to about the first three hours.
MAX_SAMPLES = 1 << 19


def find_time_offset(
    lidar: Sequence[Trajectory], camera: Sequence[Trajectory], hint_s: float
) -> float | None:
    """`t_lidar - t_camera`, near the hint if the rates match there. None if they match nowhere."""
    (lidar_rates, lidar_known), (camera_rates, camera_known) = _rates(lidar), _rates(camera)
    count = np.maximum(over_shifts(lidar_known, camera_known), 1.0)
    squares = over_shifts(lidar_rates**2, camera_known) / count
    mismatch = (
        squares
        + (over_shifts(lidar_known, camera_rates**2) - 2 * over_shifts(lidar_rates, camera_rates))
        / count
    )
    variance = squares - (over_shifts(lidar_rates, camera_known) / count) ** 2
    explained = 1 - mismatch / np.maximum(variance, 1e-12)
    usable = (count * STEP_NS > MIN_OVERLAP_S * 1e9) & (variance > MIN_RATE_SPREAD**2)

    shifts_ns = (np.arange(len(count)) - (len(camera_rates) - 1)) * STEP_NS
    offsets_s = (shifts_ns + (lidar[0].stamps_ns[0] - camera[0].stamps_ns[0])) / 1e9
    best = best_shift(offsets_s, explained, usable, count, hint_s)
    return None if best is None else float(offsets_s[best])


def over_shifts(fixed: Array, shifted: Array) -> Array:
    """The cross-correlation of two signals at every shift, starting where they first overlap."""
    size = len(fixed) + len(shifted) - 1
    padded = 1 << size.bit_length()
    spectrum = np.fft.rfft(fixed, padded) * np.fft.rfft(shifted[::-1], padded)
    return np.fft.irfft(spectrum, padded)[:size]


def best_shift(
    offsets_s: Array, explained: Array, usable: Array, count: Array, hint_s: float
) -> int | None:
    """The index of the best shift, or None if none fits.

    For each shift, `explained` is the fraction of the variance explained, and `count` the overlap.
    """
    usable = usable & (explained > MIN_EXPLAINED)
    near = usable & (np.abs(offsets_s - hint_s) < NEAR_S)
    anywhere = usable & (count > MIN_OVERLAP_SHARE * count.max())
    if not (near | anywhere).any():
        return None
    best_near, best = (int(np.where(ok, explained, -1).argmax()) for ok in (near, near | anywhere))
    # Laps repeat, so a far shift must fit much better to overrule the hint.
    trusted = near.any() and 1 - explained[best_near] < 3 * (1 - explained[best]) + 0.01
    return best_near if trusted else best


def _rates(tracks: Sequence[Trajectory]) -> tuple[Array, Array]:
    """The angular speed at regular steps, and a mask that is 1 where it is known."""
    first_ns, last_ns = tracks[0].stamps_ns[0], tracks[-1].stamps_ns[-1]
    stamps_ns = first_ns + STEP_NS * np.arange(
        min((last_ns - first_ns) // STEP_NS + 1, MAX_SAMPLES)
    )
    rates, known = np.zeros((2, len(stamps_ns)))
    for track in tracks:
        inside = track.covers(stamps_ns - RATE_SPAN_NS) & track.covers(stamps_ns + RATE_SPAN_NS)
        if inside.any():
            before, after = (track.at(stamps_ns[inside] + way * RATE_SPAN_NS) for way in (-1, 1))
            turns = rotation_vector(np.swapaxes(before[:, :3, :3], 1, 2) @ after[:, :3, :3])
            rates[inside] = np.linalg.norm(turns, axis=1) / (2e-9 * RATE_SPAN_NS)
            known[inside] = 1.0
    return rates, known
