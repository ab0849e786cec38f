"""What is known of the rig so far: its priors, and the factors of the stages that have run."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import Factor, LinearFactor
from calib_nodes.estimation.problem import Problem, Solution
from calib_nodes.estimation.variables import Key, Prior, Values
from calib_nodes.rig.camera_model import CAMERA_PRIORS, FOUND_LENS_PRIOR, LENS_SIGMAS
from calib_nodes.rig.estimate import TIME, Estimate
from calib_nodes.rig.keys import CLOCK, LENS, POSE, RANGE, READOUT
from calib_nodes.rig.lidar_model import LIDAR_PRIORS, RANGE_SIGMAS_M

# A prior that only keeps what the data does not show from running away.
LOOSE_DEG, LOOSE_M = 30.0, 1.0


@dataclass(frozen=True, eq=False)
class Belief:
    # Of the pose and the clock. Only its diagonal counts.
    prior: Estimate
    factors: tuple[LinearFactor, ...] = ()
    # Where to begin, if the prior's centre may be too far from the factors' own.
    start: Estimate | None = None
    # For asking how well a transform overlays with the lens as it is given.
    lens_is_fixed: bool = False
    lens_was_found: bool = False

    @classmethod
    def of_stage(cls, *factors: LinearFactor) -> "Belief":
        """What these factors show by themselves."""
        about = {key: value for factor in factors for key, value in factor.about.items()}
        return replace(cls.around(about), factors=factors)

    @classmethod
    def around(cls, values: Values) -> "Belief":
        """With loose priors about their pose and their clock."""
        T, offset_s = values.get(POSE, np.eye(4)), float(values[CLOCK][0]) if CLOCK in values else 0
        return cls(Estimate.around(T, LOOSE_DEG, LOOSE_M, offset_s))

    def of_sensors(self, near: Estimate) -> "Belief":
        """What it knows of the lens and the lidar alone, so that a stage can dispute the rest."""
        loose = Estimate.around(near.T_target_source, LOOSE_DEG, LOOSE_M, near.time_offset_s)
        return Belief(loose, self.loosened(loose.sigmas[:TIME]).factors)

    def loosened(self, sigmas: Array) -> "Belief":
        """With the other stages less sure of the pose by this much."""
        factors = tuple(
            f.with_error(f.jacobians[POSE] * sigmas) if POSE in f.jacobians else f
            for f in self.factors
        )
        return replace(self, factors=factors)

    @property
    def pose_priors(self) -> dict[Key, Prior]:
        mean, sigmas = self.prior.values, self.prior.sigmas
        return {POSE: Prior(sigmas[:TIME], mean[POSE]), CLOCK: Prior(sigmas[TIME], mean[CLOCK])}

    @cached_property
    def priors(self) -> dict[Key, Prior]:
        fixed = {LENS: Prior(0.0)} if self.lens_is_fixed else {}
        found = {LENS: FOUND_LENS_PRIOR} if self.lens_was_found else {}
        return {**self.pose_priors, **CAMERA_PRIORS, **LIDAR_PRIORS, **found, **fixed}

    @cached_property
    def solution(self) -> Solution:
        ideal = {LENS: 0 * LENS_SIGMAS, READOUT: np.zeros(1), RANGE: 0 * RANGE_SIGMAS_M}
        return self.problem(()).solve({**(self.start or self.prior).values, **ideal})

    @property
    def values(self) -> Values:
        return self.solution.values

    @cached_property
    def estimate(self) -> Estimate:
        return Estimate.of(self.solution)

    def problem(
        self,
        factors: Sequence[Factor],
        priors: Mapping[Key, Prior] | None = None,
        eliminated: Collection[Key] = (),
    ) -> Problem:
        """One problem of these factors and all that came before."""
        return Problem([*self.factors, *factors], {**self.priors, **(priors or {})}, eliminated)
