"""A transform and a time offset, with how well they are known."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.variables import Values
from calib_nodes.geometry.poses import difference, invert, perturb, skew
from calib_nodes.rig.keys import CLOCK, POSE

if TYPE_CHECKING:
    # It imports scipy, which a process that only reads results can do without.
    from calib_nodes.estimation.problem import Solution

AXES = ("rx", "ry", "rz", "tx", "ty", "tz")
# The six axes of `perturb`, then the time offset.
STATE_SIZE = 7
TIME = 6


@dataclass(frozen=True, eq=False)
class Estimate:
    """`t_source = t_target + time_offset_s`. The covariance is 7x7, in SI units."""

    T_target_source: Array
    time_offset_s: float
    covariance: Array

    @classmethod
    def around(
        cls,
        T_target_source: Array,
        sigma_deg: float,
        sigma_m: float,
        time_offset_s: float = 0.0,
        sigma_s: float = 1.0,
    ) -> "Estimate":
        sigmas = np.array([np.radians(sigma_deg)] * 3 + [sigma_m] * 3 + [sigma_s])
        return cls(T_target_source, time_offset_s, np.diag(sigmas**2))

    @classmethod
    def of(cls, solution: "Solution") -> "Estimate":
        """The solution's pose and time offset, with all other variables marginalised out."""
        values = solution.values
        return cls(values[POSE], float(values[CLOCK][0]), solution.covariance(POSE, CLOCK))

    @property
    def values(self) -> Values:
        return {POSE: self.T_target_source, CLOCK: np.array([self.time_offset_s])}

    @property
    def sigmas(self) -> Array:
        return np.sqrt(np.diag(self.covariance))

    def moved(self, step: Array) -> "Estimate":
        T_target_source = perturb(self.T_target_source, step)
        return Estimate(T_target_source, self.time_offset_s + float(step[TIME]), self.covariance)

    def inverted(self) -> "Estimate":
        R, t = self.T_target_source[:3, :3], self.T_target_source[:3, 3]
        jacobian = -_turning(R.T)
        jacobian[3:TIME, :3] = -R.T @ skew(t)
        covariance = jacobian @ self.covariance @ jacobian.T
        return Estimate(invert(self.T_target_source), -self.time_offset_s, covariance)

    def followed_by(self, other: "Estimate") -> "Estimate":
        """T_a_b and T_b_c give T_a_c. Their errors are taken to be independent."""
        R, own = self.T_target_source[:3, :3], np.eye(STATE_SIZE)
        own[3:TIME, :3] = -skew(R @ other.T_target_source[:3, 3])
        return Estimate(
            self.T_target_source @ other.T_target_source,
            self.time_offset_s + other.time_offset_s,
            own @ self.covariance @ own.T + _turning(R) @ other.covariance @ _turning(R).T,
        )

    def minus(self, other: "Estimate") -> Array:
        """The step (7,) from `other` to this estimate."""
        step = difference(self.T_target_source, other.T_target_source)
        return np.append(step, self.time_offset_s - other.time_offset_s)


def _turning(R: Array) -> Array:
    turning = np.eye(STATE_SIZE)
    turning[:3, :3] = turning[3:TIME, 3:TIME] = R
    return turning
