"""Adds a hand's sway or a vibration to a drive, in all six axes. Both fade out at stops."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from calib_nodes.arrays import Array
from calib_nodes.simulation.drives import STEP_S, Drive

# The RMS about and along the body's x, y and z.
SWAY_DEG, SWAY_M = (8.0, 7.0, 8.0), (0.05, 0.05, 0.08)
SWAY_HZ, SWAY_RAMP_S = (0.1, 0.6), 2.0
# The rig is picked up for the walk, and put down at each stop.
LIFT_M = 0.4
VIBRATION_HZ, VIBRATION_RAMP_S = (4.0, 15.0), 0.4
# A vibration of θ also shifts the sensors by θ times this.
VIBRATION_ARM_M = 0.2
WAVES = 5


def carried(drive: Drive, seed: int) -> Drive:
    rng = np.random.default_rng([seed, 10])
    offsets = _waves(drive, [*np.radians(SWAY_DEG), *SWAY_M], SWAY_HZ, rng)
    offsets[:, 5] += LIFT_M
    return _added(drive, offsets, SWAY_RAMP_S)


def shaken(drive: Drive, seed: int, rms_deg: float) -> Drive:
    """Add vibration with an RMS of `rms_deg` about each axis."""
    rng = np.random.default_rng([seed, 11])
    sizes = np.radians(rms_deg) * np.repeat([1.0, VIBRATION_ARM_M], 3)
    return _added(drive, _waves(drive, sizes, VIBRATION_HZ, rng), VIBRATION_RAMP_S)


def _waves(
    drive: Drive, rms: ArrayLike, band_hz: tuple[float, float], rng: np.random.Generator
) -> Array:
    """A sum of sines for each axis, with one frequency from each part of the band."""
    hz = np.interp(np.arange(WAVES) + rng.random((6, WAVES)), (0, WAVES), band_hz)
    cycles = np.arange(len(drive.path))[:, None, None] * STEP_S * hz + rng.random((6, WAVES))
    return np.sin(2 * np.pi * cycles).sum(axis=2) * np.sqrt(2 / WAVES) * np.asarray(rms)


def _added(drive: Drive, offsets: Array, ramp_s: float) -> Drive:
    times_s = np.arange(len(drive.path)) * STEP_S
    for first_s, last_s in ((0.0, 0.0), *drive.stops_s, (drive.seconds, drive.seconds)):
        share = (np.maximum(first_s - times_s, times_s - last_s) / ramp_s).clip(0, 1)[:, None]
        # This ramp has no jump in acceleration, which an IMU would feel.
        offsets = offsets * share**3 * (10 - 15 * share + 6 * share**2)
    return replace(drive, offsets=offsets if drive.offsets is None else drive.offsets + offsets)
