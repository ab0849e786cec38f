"""Where a stage starts."""

from collections.abc import Sequence

from calib_nodes.methods.stage_result import StageResult
from calib_nodes.rig.belief import LOOSE_DEG, LOOSE_M, Belief
from calib_nodes.rig.estimate import Estimate
from calib_nodes.solver.calibration import Transform
from calib_nodes.solver.solve import joint_belief

# How rough an initial guess may be, as 1σ.
INITIAL_DEG, INITIAL_M = 8.0, 0.4


def first_guess(stages: Sequence[StageResult], initial: Transform | None) -> Belief | None:
    """What the stages so far and the user's guess give together."""
    if initial is None:
        return joint_belief(stages, None, LOOSE_DEG, LOOSE_M)
    T, offset_s = initial.T_target_source, initial.time_offset_s or 0.0
    found = joint_belief(stages, T, INITIAL_DEG, INITIAL_M)
    return found or Belief(Estimate.around(T, INITIAL_DEG, INITIAL_M, offset_s))
