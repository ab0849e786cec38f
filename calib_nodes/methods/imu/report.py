"""An IMU's stage result: its factor, its warnings, and a table for the report."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calib_nodes.adjustment.segment_imu import ImuFit
from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic, has
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.methods.evidence import Evidence, Table
from calib_nodes.methods.imu import STAGE, diagnostics
from calib_nodes.methods.imu.start import ImuStart
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.rig.keys import POSE
from calib_nodes.validation.timing import DRIFTS

NOTE = "The noise holds all that the model does not explain, so it may exceed the data sheet's."


def imu_result(
    start: ImuStart,
    factor: LinearFactor | None = None,
    fit: ImuFit | None = None,
    warnings: Sequence[Diagnostic] = (),
) -> StageResult:
    """`factor` is the IMU's marginal of an adjustment, if one was made from this start."""
    said = [*start.warnings]
    said += [diagnostics.DRIFTS.filled(*e.values) if has([e], DRIFTS) else e for e in warnings]
    if (
        start.estimate is None
        or fit is None
        or factor is None
        or not np.any(factor.jacobians.get(POSE, 0))
    ):
        advice = start.advice if start.estimate is None else (diagnostics.UNUSED,)
        return StageResult(STAGE, (), advice, tuple(said))
    about = tuple(replace(each, sensor=each.sensor or start.samples.frame) for each in said)
    return StageResult(STAGE, (factor,), start.advice, about, Evidence(tables=(_table(fit),)))


def _table(fit: ImuFit) -> Table:
    def row(name: str, unit: str, biases: Array, sigmas: Array, noise: float) -> tuple[str, ...]:
        cells = (f"{bias:.5f} ± {sigma:.5f}" for bias, sigma in zip(biases, sigmas, strict=True))
        return f"{name}, {unit}", *cells, f"{noise:.2g}"

    rows = (
        row("gyro", "rad/s", fit.biases[:3], fit.sigmas[:3], fit.noise[0]),
        row("accelerometer", "m/s²", fit.biases[3:], fit.sigmas[3:], fit.noise[1]),
    )
    header = ("sensor", "bias x", "bias y", "bias z", "noise per √Hz")
    return Table("The IMU's errors", header, rows, NOTE)
