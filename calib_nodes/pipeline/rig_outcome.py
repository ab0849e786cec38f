"""From what was measured of a rig to its result."""

from collections.abc import Sequence
from dataclasses import replace

from calib_nodes.diagnostic import Diagnostic
from calib_nodes.geometry.frame_tree import FixedJoint
from calib_nodes.methods.evidence import Evidence, Table
from calib_nodes.pipeline.measured import Measured
from calib_nodes.results.messages import accuracy_in_words
from calib_nodes.solver.calibration import Calibration, Outcome, Transform
from calib_nodes.solver.rig_verdict import RigVerdict
from calib_nodes.solver.settings import SolverSettings


def rig_verdict(measured: Measured, settings: SolverSettings) -> RigVerdict:
    return RigVerdict(measured.body, measured.sensors, measured.joint(settings), settings)


def rig_outcome(
    measured: Measured,
    settings: SolverSettings,
    tf_tree: Sequence[FixedJoint],
    notes: Sequence[Diagnostic],
) -> Outcome:
    verdict = rig_verdict(measured, settings)
    calibration = _with_kinds(verdict.calibration(notes), measured)
    refined = calibration.refined and replace(calibration.refined, wheels=measured.wheels)
    inputs = {} if measured.base_height_m is None else {"base_height": measured.base_height_m}
    calibration = replace(calibration, wheels=measured.wheels, refined=refined, inputs=inputs)
    evidence = Evidence(tables=(_table(verdict),), clouds=tuple(measured.last_scans.values()))
    for sensor in measured.sensors:
        own = sum((stage.evidence for stage in sensor.stages), Evidence())
        evidence += _titled(own, measured.body if sensor.kind == "base" else sensor.name)
    return Outcome(calibration.in_tree(tuple(tf_tree)), evidence)


def _with_kinds(calibration: Calibration, measured: Measured) -> Calibration:
    """Marks the rows of IMUs and 2D lidars, and adds the IMUs' biases."""
    imus = {sensor.name: sensor for sensor in measured.sensors if sensor.kind == "imu"}

    def marked(row: Transform) -> Transform:
        if row.source in imus:
            gyro, accel = (tuple(map(float, b)) for b in imus[row.source].biases or ((), ()))
            return replace(row, kind="imu", gyro_bias_rad_s=gyro, accel_bias_m_s2=accel)
        scan = measured.last_scans.get(row.source)
        return replace(row, kind="scanner") if scan is not None and scan.is_planar else row

    refined = calibration.refined and _with_kinds(calibration.refined, measured)
    return replace(
        calibration, transforms=tuple(map(marked, calibration.transforms)), refined=refined
    )


def _titled(evidence: Evidence, sensor: str) -> Evidence:
    return replace(
        evidence,
        plots=tuple(replace(each, title=f"{sensor}: {each.title}") for each in evidence.plots),
        tables=tuple(replace(each, title=f"{sensor}: {each.title}") for each in evidence.tables),
    )


def _table(verdict: RigVerdict) -> Table:
    rows = []
    for pair in verdict.pairs.values():
        pair = pair.refined or pair
        accuracy = accuracy_in_words(pair.transform) if pair.transform else ""
        rows.append((pair.target, pair.source, pair.verdict, accuracy))
    note = "As refined.yaml has them. A row of the result in the base's frame has the base's σ too."
    return Table("What was measured", ("sensor", "against", "verdict", "1σ"), tuple(rows), note)
