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
    """A stage that found nothing it can vouch for gives no factors, and says why.

    The factors hold this stage's own measurements alone, never a prior on the rig or what it was
    told by another stage: the solver adds the stages up, and would count that twice.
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
    # What the summary says of how the answer was tested. They are no reasons for the verdict.
    remarks: tuple[Diagnostic, ...] = ()
    # 1σ of a turn of the sensor that no stage's factors allow for. The joint answer's σ covers it.
    doubt_rad: float = 0.0

    @cached_property
    def estimate(self) -> Estimate | None:
        """This stage's own answer. Where it shows nothing, that stays where the stage ended."""
        on_pose = any(POSE in factor.jacobians for factor in self.factors)
        return Belief.of_stage(*self.factors).estimate if on_pose else None

    def loosened(self, sigmas: Array) -> "StageResult":
        """Less sure of the pose's six axes and of the clock, by these."""
        factors = tuple(f.with_error(f.columns((POSE, CLOCK)) * sigmas) for f in self.factors)
        return replace(self, factors=factors)
