"""Tests each moment (one second of a camera's images) against the others in its segment.

Comparing whole segments misses a step late in a drive, because too little data follows it. It also
misses a focus that oscillates within each segment.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from calib_nodes.arrays import Array, renumbered
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.estimation.variables import Key
from calib_nodes.validation.departures import AXES, FOCAL, SCALES, Departures

# For each moment of a segment, offsets on the camera's pose, time offset and focal length.
OFFSETS = Key("offsets by moment")
MOMENT_S = 1.0
# The least σ that a hunting focal length is given: it moves the corner of a 1280 px image by a
# pixel. The linear test underestimates a swing, as the robust weights have absorbed part of it.
LEAST_HUNTING = 0.0014
# The focus hunts if the reduced χ² of the focal length is this many times that of the camera's
# angles. Each comes from about 20 moments or more, so chance gives this ratio less than once in
# 10⁵.
HUNTING_RATIO = 5.0


def moment_numbers(stamps_ns: Array) -> Array:
    return renumbered((stamps_ns - stamps_ns[0]) // round(MOMENT_S * 1e9))


@dataclass(frozen=True, eq=False)
class Moments:
    """One segment's information about the differences between its moments."""

    # (moments, 2): the stamps of each moment's first and last keyframe, on the camera's clock.
    stamps_ns: Array
    # The normal equations over (moments, axes), with the offsets in units of `SCALES`.
    information: Array
    gradient: Array

    @classmethod
    def of(cls, stamps_ns: Array, factor: LinearFactor) -> "Moments":
        """`factor` is on `OFFSETS` alone. The offset common to all moments is marginalised."""
        numbers = moment_numbers(stamps_ns)
        ends = [stamps_ns[numbers == number][[0, -1]] for number in range(numbers[-1] + 1)]
        (by_offsets,) = factor.jacobians.values()
        factor = factor.with_error(by_offsets @ np.tile(np.diag(_scales()), (len(ends), 1)))
        (by_offsets,) = factor.jacobians.values()
        scaled = by_offsets * np.tile(_scales(), len(ends))
        return cls(np.array(ends), scaled.T @ scaled, factor.residuals @ scaled)


def departures_of(segments: Sequence[Moments]) -> Departures:
    """The `Departures` problem with one block per moment."""
    information = block_diag(*(each.information for each in segments))
    gradient = np.hstack([each.gradient for each in segments])
    return Departures(_scales(), information, gradient, np.zeros((AXES, len(gradient))))


def focus_hunting(departures: Departures) -> float | None:
    """The RMS relative change of the focal length, or None if the focus is steady."""
    focal, angles = departures.scatter([FOCAL]), departures.scatter(range(3))
    is_clear = focal.variance > HUNTING_RATIO * max(angles.variance, 1.0)
    return max(focal.rms, LEAST_HUNTING) if is_clear else None


def _scales() -> Array:
    return np.hstack(list(SCALES.values()))
