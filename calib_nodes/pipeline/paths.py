"""Stage one alone, on paths from the user's own SLAM."""

from collections.abc import Sequence

from calib_nodes.diagnostic import from_texts
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.methods.motion.stage import calibrate_motion
from calib_nodes.pipeline.settings import Settings
from calib_nodes.solver.calibration import Outcome
from calib_nodes.solver.solve import solve
from calib_nodes.solver.verdict import judge


def calibrate_paths(
    lidar: Sequence[Trajectory],
    camera: Sequence[Trajectory],
    settings: Settings,
    notes: Sequence[str] = (),
) -> Outcome:
    result = calibrate_motion(lidar, camera, settings.motion).result
    solution = solve("camera", "lidar", [result], settings.solver)
    return Outcome(judge([solution], from_texts(notes)), result.evidence)
