"""An IMU's readings, integrated between evenly spaced instants (preintegration).

The integrals depend only on the poses at those instants. So they hold for any vibration in
between, which the trajectory need not follow.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import rotation_matrix, rotation_vector
from calib_nodes.sensors.imu import ImuSamples

# Readings that lie further apart than this many usual steps are not interpolated.
GAP_STEPS = 3.5


@dataclass(frozen=True, eq=False)
class Integrals:
    """In the IMU's axes, with its errors still in them. NaN where readings are missing."""

    # n instants, on the IMU's clock.
    stamps_ns: Array
    step_s: float
    # (n - 1, 3): the rotation vector from each instant to the next, over the step.
    rates_rad_s: Array
    # (n - 2, 3): the second difference of the twice integrated force about each inner instant,
    # over the step's square, in the axes of that instant.
    forces_m_s2: Array

    @classmethod
    def of(cls, samples: ImuSamples, stamps_ns: Array) -> "Integrals":
        first, last = np.searchsorted(samples.stamps_ns, stamps_ns[[0, -1]])
        near = samples.select(slice(max(first - 1, 0), last + 1))
        read_s, wanted_s = ((each - stamps_ns[0]) / 1e9 for each in (near.stamps_ns, stamps_ns))
        times_s = np.union1d(read_s, wanted_s)
        at, steps_s = np.searchsorted(times_s, wanted_s), np.diff(times_s)[:, None]
        step_s, gap_s = wanted_s[-1] / (len(wanted_s) - 1), GAP_STEPS * samples.period_s
        rates, no_rate = _interpolated(near.rates_rad_s, read_s, times_s, gap_s)
        forces, no_force = _interpolated(near.forces_m_s2, read_s, times_s, gap_s)

        R = chained(rotation_matrix((rates[:-1] + rates[1:]) / 2 * steps_s))
        forces = np.einsum("nij,nj->ni", R, forces)
        speeds = running_sum((forces[:-1] + forces[1:]) / 2 * steps_s)
        places = running_sum((speeds[:-1] + (forces[:-1] / 3 + forces[1:] / 6) * steps_s) * steps_s)
        turns = rotation_vector(R[at[:-1]].swapaxes(1, 2) @ R[at[1:]])
        bends = np.einsum("nji,nj->ni", R[at[1:-1]], np.diff(places[at], 2, axis=0))

        rate_gaps, any_gaps = (running_sum(each)[at] for each in (no_rate, no_rate | no_force))
        turns[rate_gaps[1:] > rate_gaps[:-1]] = np.nan
        bends[any_gaps[2:] > any_gaps[:-2]] = np.nan
        return cls(stamps_ns, step_s, turns / step_s, bends / step_s**2)

    @classmethod
    def joined(cls, parts: Sequence["Integrals"]) -> "Integrals":
        """Of one step. Nothing is known from one part to the next."""
        gap = np.full((2, 3), np.nan)
        return cls(
            np.concatenate([each.stamps_ns for each in parts]),
            parts[0].step_s,
            np.vstack([own for each in parts for own in (each.rates_rad_s, gap[:1])][:-1]),
            np.vstack([own for each in parts for own in (each.forces_m_s2, gap)][:-1]),
        )


def _interpolated(
    values: Array, read_s: Array, times_s: Array, gap_s: float
) -> tuple[Array, Array]:
    """At these times; and for each step between them, whether it lies in a gap."""
    known = np.isfinite(values).all(axis=1)
    if not known.any():
        return np.zeros((len(times_s), 3)), np.ones(len(times_s) - 1, bool)
    read_s = read_s[known]
    found = np.column_stack([np.interp(times_s, read_s, own) for own in values[known].T])
    is_gap = np.concatenate([[True], np.diff(read_s) > gap_s, [True]])
    return found, is_gap[np.searchsorted(read_s, times_s[:-1], "right")]


def running_sum(steps: Array) -> Array:
    return np.concatenate([np.zeros((1, *steps.shape[1:])), np.cumsum(steps, axis=0)])


def chained(steps: Array) -> Array:
    """The running product of rotations, from the identity. Each pass doubles the run's length."""
    R, reach = np.concatenate([np.eye(3)[None], steps]), 1
    while reach < len(R):
        R[reach:] = R[:-reach] @ R[reach:]
        reach *= 2
    return R
