"""Where a stage starts."""

from collections.abc import Sequence
from dataclasses import replace

from calib_nodes.methods.stage_result import StageResult
from calib_nodes.observations.fit import fit
from calib_nodes.rig.estimate import Estimate
from calib_nodes.solver.calibration import Transform
from calib_nodes.solver.solve import SolverSettings, solve

# How rough an initial guess may be, as 1σ.
INITIAL_DEG, INITIAL_M = 8.0, 0.4


def first_guess(stages: Sequence[StageResult], initial: Transform | None) -> Estimate | None:
    """What the stages so far and the user's guess give together."""
    found = solve("", "", stages, SolverSettings()).estimate
    if initial is None:
        return found
    rough = Estimate.around(
        initial.T_target_source, INITIAL_DEG, INITIAL_M, initial.time_offset_s or 0.0
    )
    if found is None:
        return rough
    observations = [observation for stage in stages for observation in stage.observations]
    return fit(observations, replace(rough, time_offset_s=found.time_offset_s), found).estimate
