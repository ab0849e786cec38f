"""Chooses each stage's initial estimate, from earlier stages, the user's guess and TF."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calib_nodes.diagnostic import Diagnostic, has
from calib_nodes.geometry.frame_tree import FrameTree
from calib_nodes.geometry.poses import difference, invert
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.methods.boxes.diagnostics import LONE_CORNER
from calib_nodes.methods.motion.settings import MotionSettings
from calib_nodes.methods.motion.stage import Motion, calibrate_motion
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.rig.belief import LOOSE_DEG, LOOSE_M, Belief
from calib_nodes.rig.estimate import TIME, Estimate
from calib_nodes.solver.calibration import Transform
from calib_nodes.solver.solve import joint_belief
from calib_nodes.solver.uncertainty import PLAUSIBLE_SIGMAS, usable_stages

# How rough an initial guess may be, as 1σ.
INITIAL_DEG, INITIAL_M = 8.0, 0.4
# 1σ of a URDF made from a drawing or a tape measure. One far beyond that is taken for a
# placeholder.
URDF_DEG, URDF_M = 4.0, 0.1
TF_MAY_BE_WRONG = Diagnostic(
    "tf_may_be_wrong",
    "The only first estimate was the robot's TF, which may be far off: drive with some turns.",
)
INVERTED = Diagnostic(
    "guess_inverted",
    "The initial guess fits only the other way round, so its inverse was used. T_target_source "
    "maps the lidar's points into the camera's frame.",
)


def inverse_of(row: Transform) -> Transform:
    return replace(row, T_target_source=invert(row.T_target_source))


def is_inverted(initial: Transform, stages: Sequence[StageResult]) -> bool:
    """Whether the stages' own rotations rule the guess out, and allow its inverse."""

    def is_allowed(row: Transform) -> bool:
        owns = filter(None, (stage.estimate for stage in usable_stages(stages)))
        return all(
            (
                np.abs(difference(own.T_target_source, row.T_target_source)[:3])
                < PLAUSIBLE_SIGMAS * np.hypot(own.sigmas[:3], np.radians(INITIAL_DEG))
            ).all()
            for own in owns
        )

    return not is_allowed(initial) and is_allowed(inverse_of(initial))


def first_guess(
    stages: Sequence[StageResult], initial: Transform | None, loosely: bool = False
) -> Belief | None:
    """The stages' estimates so far, fused with the user's guess.

    With `loosely`, the guess only fills the axes that the stages leave undetermined, and does not
    narrow any search.
    """
    if initial is None:
        return joint_belief(stages, None, LOOSE_DEG, LOOSE_M)
    initial = inverse_of(initial) if is_inverted(initial, stages) else initial
    T, offset_s = initial.T_target_source, initial.time_offset_s or 0.0
    if loosely:
        return joint_belief(stages, T, LOOSE_DEG, LOOSE_M)
    found = joint_belief(stages, T, INITIAL_DEG, INITIAL_M)
    return found or Belief(Estimate.around(T, INITIAL_DEG, INITIAL_M, offset_s))


def tf_row(tree: FrameTree, camera: str, lidar: str) -> Transform | None:
    """The transform between the two sensors in the robot's static TF, if that connects them."""
    if not camera or not lidar or camera == lidar or not tree.connects(camera, lidar):
        return None
    return Transform(camera, lidar, tree.lookup(camera, lidar))


def unless_refuted(row: Transform | None, stages: Sequence[StageResult]) -> Transform | None:
    """`row`, which is from the robot's TF, or None if any stage's own estimate contradicts it."""
    if row is None:
        return None
    stated = Estimate.around(row.T_target_source, URDF_DEG, URDF_M)
    for own in filter(None, (stage.estimate for stage in usable_stages(stages))):
        reach = PLAUSIBLE_SIGMAS * np.hypot(own.sigmas, stated.sigmas)
        if (np.abs(own.minus(stated)) > reach)[:TIME].any():
            return None
    return row


def with_tf_advice(found: StageResult, others: Sequence[StageResult]) -> StageResult:
    """Add the advice that TF may be wrong, if it was the only guess and nothing confirmed it."""
    confirmed = found.estimate and not has(found.advice, LONE_CORNER)
    if confirmed or not found.evidence.views or any(other.estimate for other in others):
        return found
    return replace(found, advice=(*found.advice, TF_MAY_BE_WRONG))


def motion_from_guess(
    lidar: Sequence[Trajectory],
    camera: Sequence[Trajectory],
    settings: MotionSettings,
    offset_hint_s: float,
    initial: Transform | None,
    from_tf: Transform | None,
) -> Motion:
    """The motion stage, solved again if the robot's TF proves wrong, or the guess inverted."""

    def solved(start: Transform | None) -> Motion:
        T_start = None if start is None else start.T_target_source
        return calibrate_motion(lidar, camera, settings, offset_hint_s, T_start, through_lens=True)

    motion = solved(initial or from_tf)
    if initial and is_inverted(initial, [motion.result]):
        motion = solved(inverse_of(initial))
        warnings = (*motion.result.warnings, INVERTED)
        return replace(motion, result=replace(motion.result, warnings=warnings))
    if initial or not from_tf or not motion.pairs:
        return motion
    stands = motion.result.estimate and unless_refuted(from_tf, [motion.result])
    return motion if stands else solved(None)
