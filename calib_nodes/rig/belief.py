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

# The σ of a loose pose prior, which only keeps unobservable axes from diverging.
LOOSE_DEG, LOOSE_M = 30.0, 1.0


@dataclass(frozen=True, eq=False)
class Belief:
    # The prior on the pose and the time offset. Only its covariance's diagonal is used.
    prior: Estimate
    factors: tuple[LinearFactor, ...] = ()
    # The solver's initial value, for when the prior's mean may be far from the factors' optimum.
    start: Estimate | None = None
    # Holds the lens at its given values, to test how well a transform overlays with them.
    lens_is_fixed: bool = False
    lens_was_found: bool = False

    @classmethod
    def of_stage(cls, *factors: LinearFactor) -> "Belief":
        """The belief from these factors alone, under loose priors."""
        about = {key: value for factor in factors for key, value in factor.about.items()}
        return replace(cls.around(about), factors=factors)

    @classmethod
    def around(cls, values: Values) -> "Belief":
        """A belief with only loose priors, centred on the pose and the time offset in `values`."""
        T, offset_s = values.get(POSE, np.eye(4)), float(values[CLOCK][0]) if CLOCK in values else 0
        return cls(Estimate.around(T, LOOSE_DEG, LOOSE_M, offset_s))

    def of_sensors(self, near: Estimate) -> "Belief":
        """Keeps what is known of the lens and the lidar's errors but frees the pose, so that a
        stage can contradict the earlier ones."""
        loose = Estimate.around(near.T_target_source, LOOSE_DEG, LOOSE_M, near.time_offset_s)
        return Belief(loose, self.loosened(loose.sigmas[:TIME]).factors)

    def loosened(self, sigmas: Array) -> "Belief":
        """A copy in which every factor's pose has an extra uncertainty of `sigmas` (6,)."""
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
        """A problem of `factors` together with this belief's own factors and priors."""
        return Problem([*self.factors, *factors], {**self.priors, **(priors or {})}, eliminated)
