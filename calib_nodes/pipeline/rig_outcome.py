"""Turns a rig's measurements into its result."""

from collections.abc import Sequence
from dataclasses import replace

from calib_nodes.diagnostic import Diagnostic
from calib_nodes.geometry.frame_tree import FixedJoint
from calib_nodes.methods.evidence import Evidence, Table
from calib_nodes.pipeline.measured import Measured
from calib_nodes.pipeline.rig_kinds import completed
from calib_nodes.results.messages import accuracy_in_words
from calib_nodes.solver.calibration import Outcome
from calib_nodes.solver.joint import JointSolve
from calib_nodes.solver.rig_verdict import RigVerdict
from calib_nodes.solver.settings import SolverSettings


def rig_verdict(measured: Measured, settings: SolverSettings) -> RigVerdict:
    joint = JointSolve(measured.body, measured.sensors, measured.shared, settings)
    return RigVerdict(measured.body, measured.sensors, joint, settings)


def rig_outcome(
    measured: Measured,
    settings: SolverSettings,
    tf_tree: Sequence[FixedJoint],
    notes: Sequence[Diagnostic],
) -> Outcome:
    verdict = rig_verdict(measured, settings)
    calibration = completed(verdict.calibration(notes), measured, verdict.pairs)
    refined = calibration.refined and replace(calibration.refined, wheels=measured.wheels)
    inputs = {} if measured.base_height_m is None else {"base_height": measured.base_height_m}
    calibration = replace(calibration, wheels=measured.wheels, refined=refined, inputs=inputs)
    evidence = Evidence(tables=(_table(verdict),), clouds=tuple(measured.last_scans.values()))
    for sensor in measured.sensors:
        own = sum((stage.evidence for stage in sensor.stages), Evidence())
        evidence += _titled(own, measured.body if sensor.kind == "base" else sensor.name)
    return Outcome(calibration.in_tree(tuple(tf_tree)), evidence)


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
    note = "With the refined lenses. The result's rows in the base's frame add the base's own σ."
    return Table("What was measured", ("sensor", "against", "verdict", "1σ"), tuple(rows), note)
