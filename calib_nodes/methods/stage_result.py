"""What one stage found for one pair of frames."""

from dataclasses import dataclass, field, replace
from functools import cached_property

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.methods.evidence import Evidence
from calib_nodes.rig.belief import Belief
from calib_nodes.rig.estimate import Estimate
from calib_nodes.rig.keys import CLOCK, POSE


@dataclass(frozen=True)
class StageResult:
    """A stage with no trustworthy result gives no factors, and says why.

    The factors hold only this stage's own measurements, never a prior on the rig or another stage's
    result. The solver sums the stages' information, and would count those twice.
    """

    # The key under `stages` in calibration.yaml.
    stage: str
    # Linearised where the stage ended, with its own variables marginalised out.
    factors: tuple[LinearFactor, ...] = ()
    # What is missing and what to do about it. Shown only if the verdict is not good.
    advice: tuple[Diagnostic, ...] = ()
    # Shown whatever the verdict.
    warnings: tuple[Diagnostic, ...] = ()
    evidence: Evidence = field(default_factory=Evidence)
    # Lines for the summary on how the result was tested. They do not affect the verdict.
    remarks: tuple[Diagnostic, ...] = ()
    # 1σ of a rotation of the sensor that no factor models. It is added to the result's σ.
    unmodelled_rad: float = 0.0
    # An undetermined offset with a smaller σ than this keeps its fitted value, not the guess's.
    keeps_offsets_m: float = 0.0

    @cached_property
    def estimate(self) -> Estimate | None:
        """This stage's own estimate. Unobserved axes stay at the linearisation point."""
        on_pose = any(POSE in factor.jacobians for factor in self.factors)
        return Belief.of_stage(*self.factors).estimate if on_pose else None

    def loosened(self, sigmas: Array) -> "StageResult":
        """Add independent errors with these `sigmas` to the pose's six axes and the time offset."""
        factors = tuple(f.with_error(f.columns((POSE, CLOCK)) * sigmas) for f in self.factors)
        return replace(self, factors=factors)
