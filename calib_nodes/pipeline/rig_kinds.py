"""Completes a rig's rows with what is particular to IMUs and 2D lidars."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import has, texts, without
from calib_nodes.geometry.poses import invert
from calib_nodes.pipeline.measured import Measured
from calib_nodes.solver.calibration import LEVEL_DRIVE, Calibration, Transform
from calib_nodes.solver.faults import VETOES
from calib_nodes.solver.joint import Sensor
from calib_nodes.solver.level import LEVEL_SCANNER
from calib_nodes.solver.level_axes import level_axes, with_stated
from calib_nodes.solver.rig_verdict import BASE_FAILED, FAILED
from calib_nodes.solver.solve import LENS_IS_OFF, NOT_CONVERGED, Solution


def completed(
    calibration: Calibration, measured: Measured, pairs: Mapping[Sensor, Solution]
) -> Calibration:
    """Adds each row's kind and biases, and the guess's values on a level drive's open axes."""
    rows = [_marked(row, measured) for row in calibration.transforms]
    rows = [_held(row, level_axes(row, rows), measured) for row in rows]
    refined_pairs = {sensor: pair.refined or pair for sensor, pair in pairs.items()}
    refined = calibration.refined and completed(calibration.refined, measured, refined_pairs)
    calibration = replace(calibration, transforms=tuple(rows), refined=refined)
    verdicts = {measured.body if s.kind == "base" else s.name: p.verdict for s, p in pairs.items()}
    if not _lacks_only_level_axes(calibration, verdicts):
        return calibration
    # The stages' advice on those axes asks for more driving, which would not show them.
    advice = [each for sensor in pairs for stage in sensor.stages for each in stage.advice]
    said = (LEVEL_DRIVE, *without(calibration.diagnostics, LEVEL_SCANNER, *advice))
    return replace(
        calibration, reasons=tuple(dict.fromkeys(texts(said))), diagnostics=said, next_step=""
    )


def _marked(row: Transform, measured: Measured) -> Transform:
    for sensor in measured.sensors:
        if (sensor.name, sensor.kind) == (row.source, "imu"):
            gyro, accel = (tuple(map(float, bias)) for bias in sensor.biases or ((), ()))
            return replace(row, kind="imu", gyro_bias_rad_s=gyro, accel_bias_m_s2=accel)
    scan = measured.last_scans.get(row.source)
    return replace(row, kind="scanner") if scan is not None and scan.is_planar else row


def _held(row: Transform, level: tuple[str, ...], measured: Measured) -> Transform:
    """Puts the stated values back on the undetermined axes, in the root's frame.

    The solver keeps them relative to the main lidar, so they would move with its correction.
    """
    T_frame_body: dict[str, Array | None] = {s.name: s.T_initial for s in measured.sensors}
    T_frame_body[measured.body] = np.eye(4)
    T_root, T_own = T_frame_body.get(row.target), T_frame_body.get(row.source)
    if T_root is None or T_own is None:
        return row
    axes = set(level) & set(row.undetermined)
    T = with_stated(row.T_target_source, T_root @ invert(T_own), axes)
    return row if T is None else replace(row, T_target_source=T)


def _lacks_only_level_axes(calibration: Calibration, verdicts: Mapping[str, str]) -> bool:
    faults = (*VETOES, FAILED, BASE_FAILED, NOT_CONVERGED, LENS_IS_OFF)
    rows = calibration.transforms
    if calibration.verdict != "partial" or has(calibration.diagnostics, *faults):
        return False
    return all(
        set(row.undetermined) <= set(level_axes(row, rows))
        if row.undetermined
        else verdicts[row.source] == "good"
        for row in rows
    )
