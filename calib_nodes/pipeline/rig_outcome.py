"""From a rig's links to its result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from calib_nodes.geometry.frame_tree import FixedJoint
from calib_nodes.methods.evidence import Evidence, Table
from calib_nodes.pipeline.lidar_links import LidarData
from calib_nodes.results.messages import accuracy_in_words
from calib_nodes.sensors.frames import Scan
from calib_nodes.solver.calibration import Outcome
from calib_nodes.solver.joint import Link
from calib_nodes.solver.rig_verdict import RigVerdict
from calib_nodes.solver.settings import SolverSettings


@dataclass(frozen=True, eq=False)
class Measured:
    # The main one first.
    lidars: Sequence[LidarData]
    # In an order in which each one's anchor is placed already.
    links: Sequence[Link]
    wheels: Mapping[str, float] = field(default_factory=dict)
    # Of the base's frame over the floor, as it was taken to be. `calib check` needs the same.
    base_height_m: float | None = None

    def with_links(self, more: Sequence[Link]) -> "Measured":
        return replace(self, links=[*self.links, *more])

    def verdict(self, settings: SolverSettings) -> RigVerdict:
        range_factors = {lidar.name: lidar.ranges.factors() for lidar in self.lidars}
        return RigVerdict(self.lidars[0].name, self.links, range_factors, settings)


def rig_outcome(
    measured: Measured,
    settings: SolverSettings,
    tf_tree: Sequence[FixedJoint],
    notes: Sequence[str],
) -> Outcome:
    verdict = measured.verdict(settings)
    calibration = verdict.calibration(notes)
    refined = calibration.refined and replace(calibration.refined, wheels=measured.wheels)
    inputs = {} if measured.base_height_m is None else {"base_height": measured.base_height_m}
    calibration = replace(calibration, wheels=measured.wheels, refined=refined, inputs=inputs)
    evidence = Evidence(tables=(_links_table(verdict),), clouds=_clouds(measured.lidars))
    for link in measured.links:
        evidence += _titled(sum((stage.evidence for stage in link.stages), Evidence()), link.sensor)
    return Outcome(calibration.in_tree(tuple(tf_tree)), evidence)


def _titled(evidence: Evidence, sensor: str) -> Evidence:
    return replace(
        evidence,
        plots=tuple(replace(each, title=f"{sensor}: {each.title}") for each in evidence.plots),
        tables=tuple(replace(each, title=f"{sensor}: {each.title}") for each in evidence.tables),
    )


def _links_table(verdict: RigVerdict) -> Table:
    rows = []
    for link, pair in verdict.pairs.items():
        pair = pair.refined or pair
        accuracy = accuracy_in_words(pair.transform) if pair.transform else ""
        rows.append((link.sensor, link.anchor, pair.verdict, accuracy))
    note = "As refined.yaml has them. Each row of the result chains these, and adds up their σ."
    return Table("What was measured", ("sensor", "against", "verdict", "1σ"), tuple(rows), note)


def _clouds(lidars: Sequence[LidarData]) -> tuple[Scan, ...]:
    """A drive ends standing as a rule, and then neither motion nor a clock parts them."""
    return tuple(lidar.latest for lidar in lidars if lidar.latest is not None)
