"""Rotation about one axis may leave two ambiguities: the angle about it, and which way is up."""

from dataclasses import replace

import numpy as np

from calib_nodes.adjustment.imu_axes import OPEN_RAD, open_axes
from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import difference, kabsch, lengths, pose
from calib_nodes.methods.imu import STAGE
from calib_nodes.methods.imu.diagnostics import OPEN_TURN, OPPOSED, UPSIDE_DOWN
from calib_nodes.methods.imu.start import ImuStart
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.rig.belief import LOOSE_DEG, LOOSE_M
from calib_nodes.rig.estimate import Estimate

# A linearised factor is valid within this angle of its linearisation point.
LINEAR_RAD = np.radians(10.0)


def from_guess(result: StageResult, T_guess: Array) -> Estimate | None:
    """If an angle is unobservable, an estimate with the measured axis and the guess's angle."""
    if result.estimate is None or (axis := _open_axis(result.estimate)) is None:
        return None
    in_imu = np.vstack([axis, T_guess[:3, :3].T])
    in_body = np.vstack([axis @ result.estimate.T_target_source[:3, :3], np.eye(3)])
    R_imu_body = kabsch(in_imu, in_body, np.array([1e6, 1.0, 1.0, 1.0]))
    return replace(result.estimate, T_target_source=pose(R_imu_body, T_guess[:3, 3]))


def with_ambiguities(
    result: StageResult,
    start: ImuStart,
    body: str,
    T_guess: Array | None = None,
    up: Array | None = None,
) -> StageResult:
    """Widens or rejects the result if an ambiguity remains.

    `up` is in the body's axes, and is given if the wheels have shown it.
    """
    if (found := result.estimate) is None:
        return result
    T = found.T_target_source
    is_as_guessed = T_guess is not None and lengths(difference(T, T_guess)[:3]) < LINEAR_RAD
    if _open_axis(found) is not None:
        result = replace(result, advice=(OPEN_TURN,))
        if not is_as_guessed:
            # The other axes of the pose depend on the open angle.
            return result.loosened(np.array([np.radians(LOOSE_DEG)] * 3 + [LOOSE_M] * 3 + [0]))
    felt = np.nansum(start.samples.forces_m_s2, axis=0) @ T[:3, :3]
    if not start.may_be_over or is_as_guessed:
        return result
    if up is not None and felt @ up < 0:
        return StageResult(STAGE, (), (OPPOSED.filled("accelerations"),), result.warnings)
    if up is None and felt[2] < -np.hypot(*felt[:2]):
        return replace(result, warnings=(*result.warnings, UPSIDE_DOWN.filled(body)))
    return result


def _open_axis(estimate: Estimate) -> Array | None:
    axes = open_axes(estimate.covariance[:3, :3], OPEN_RAD)
    return axes[:, -1] if axes.size else None
