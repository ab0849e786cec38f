"""Adds the effects of 2D lidars to a rig's measurements: level frames, and reversed scans."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from calib_nodes.diagnostic import without
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.odometry.planar import REVERSED
from calib_nodes.pipeline.measured import Measured
from calib_nodes.solver.joint import Sensor


def with_scanners(measured: Measured, reversed_lidars: Collection[str]) -> Measured:
    """If the body is a 2D lidar, marks each sensor as measured in its level frame.

    `CameraRun` marks its camera itself.
    """
    scan, sensors = measured.last_scans.get(measured.body), list(measured.sensors)
    if scan is not None and scan.is_planar:
        sensors = [s if s.kind == "camera" else replace(s, level=measured.body) for s in sensors]
    for lidar in reversed_lidars if sensors else ():
        # The odometry reported this as advice, which a good result hides. Make it a warning.
        sensors = [replace(each, stages=list(map(_unadvised, each.stages))) for each in sensors]
        sensors = _warned(sensors, lidar)
    return replace(measured, sensors=sensors)


def _unadvised(stage: StageResult) -> StageResult:
    return replace(stage, advice=without(stage.advice, REVERSED))


def _warned(sensors: Sequence[Sensor], lidar: str) -> list[Sensor]:
    """Adds the warning to the lidar's first stage.

    The body has none, so it uses the first sensor's.
    """
    own = next((each for each in sensors if each.name == lidar), None) or sensors[0]
    first, *rest = own.stages
    first = replace(first, warnings=(*first.warnings, REVERSED.about(lidar)))
    return [replace(own, stages=[first, *rest]) if each is own else each for each in sensors]
