"""What one stage found for one pair of frames."""

from dataclasses import dataclass, field

from calib_nodes.methods.evidence import Evidence
from calib_nodes.observations.observation import Observation
from calib_nodes.rig.estimate import Estimate


@dataclass(frozen=True)
class StageResult:
    """A stage that found nothing it can vouch for gives no observations, and says why.

    The observations hold this stage's own measurements alone, never the guess it started from:
    the solver adds the stages up, and would count the guess twice.
    """

    # The key under `stages` in calibration.yaml.
    stage: str
    # Where the stage ended. The next stage, and the solver, start there.
    estimate: Estimate | None = None
    observations: tuple[Observation, ...] = ()
    # What is missing and what to do about it. Shown only if the verdict is not good.
    advice: tuple[str, ...] = ()
    # Shown whatever the verdict.
    warnings: tuple[str, ...] = ()
    evidence: Evidence = field(default_factory=Evidence)
