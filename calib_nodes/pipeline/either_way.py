"""Tries a guess's inverse too: still views are searched only near it, and users often invert it."""

from collections.abc import Callable
from dataclasses import replace

from calib_nodes.geometry.poses import error_deg_m
from calib_nodes.pipeline.camera_run import CameraRun
from calib_nodes.pipeline.guess import INITIAL_DEG, INVERTED, inverse_of
from calib_nodes.solver.calibration import Transform


def either_way_round(
    measured: Callable[[Transform | None], CameraRun], initial: Transform | None
) -> CameraRun:
    """The run from the guess, or the run from its inverse if only that one gives an estimate."""
    run = measured(initial)
    if initial is None or any(stage.estimate for stage in run.stages):
        return run
    inverse = inverse_of(initial)
    if error_deg_m(inverse.T_target_source, initial.T_target_source)[0] < INITIAL_DEG:
        return run
    other = measured(inverse)
    for number, stage in enumerate(other.stages):
        if stage.estimate:
            other.stages[number] = replace(stage, warnings=(*stage.warnings, INVERTED))
            return other
    return run
