"""Copies the joint solve's lens, readout time and range offsets into a refined result."""

from dataclasses import replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.problem import Solution
from calib_nodes.estimation.variables import Key, Values
from calib_nodes.rig.camera_model import CameraModel
from calib_nodes.rig.estimate import STATE_SIZE, Estimate
from calib_nodes.rig.keys import CLOCK, LENS, POSE, RANGE, READOUT, RING_RANGE
from calib_nodes.solver.calibration import Transform


def values_at(solution: Solution, reported: Estimate) -> Values:
    """The solution's values at the reported pose. If an axis was held at its initial value, the
    lens moves to its conditional mean given that pose."""
    covariance, pose = solution.covariance(POSE, CLOCK, LENS), slice(STATE_SIZE)
    shift = np.linalg.solve(covariance[pose, pose], reported.minus(Estimate.of(solution)))
    lens = solution.values[LENS] + covariance[STATE_SIZE:, pose] @ shift
    return {**solution.values, **reported.values, LENS: lens}


def with_sensor_errors(
    row: Transform, camera: CameraModel, values: Values, solution: Solution
) -> Transform:
    def numbers(correction: Array) -> Array:
        lens = camera.lens(correction)
        return np.array([*np.diag(lens.K)[:2], *lens.K[:2, 2], *lens.distortion])

    # The intrinsics are linear in the correction, so unit steps give the exact Jacobian.
    jacobian = np.array([numbers(unit) - numbers(0 * unit) for unit in np.eye(len(values[LENS]))])
    variances = np.diag(jacobian.T @ solution.covariance(LENS) @ jacobian)
    fx, fy, cx, cy, *distortion = np.sqrt(variances).tolist()
    return replace(
        with_range_errors(row, solution),
        intrinsics=camera.lens(values[LENS]),
        sigma_intrinsics={"fx": fx, "fy": fy, "cx": cx, "cy": cy, "distortion": distortion},
        lens_covariance=solution.covariance(LENS),
        readout_s=float(values[READOUT][0]),
        sigma_readout_s=float(solution.sigmas(READOUT)[0]),
    )


def with_range_errors(
    row: Transform, solution: Solution, common: Key = RANGE, rings: Key = RING_RANGE
) -> Transform:
    values, has_rings = solution.values, rings in solution.values
    return replace(
        row,
        range_offset_m=float(values[common][0]),
        sigma_range_offset_m=float(solution.sigmas(common)[0]),
        ring_offsets_m=tuple(values[rings].tolist()) if has_rings else (),
        sigma_ring_offsets_m=tuple(solution.sigmas(rings).tolist()) if has_rings else (),
    )
