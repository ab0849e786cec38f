"""A camera or an IMU against a path from the user's own SLAM."""

from collections.abc import Sequence
from dataclasses import replace

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import from_texts
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.methods.imu.ambiguities import with_ambiguities
from calib_nodes.methods.imu.given_path import fit_to_path
from calib_nodes.methods.imu.readings import cleaned
from calib_nodes.methods.imu.start import find_start
from calib_nodes.methods.motion.stage import calibrate_motion
from calib_nodes.pipeline.settings import Settings
from calib_nodes.solver.calibration import Outcome
from calib_nodes.solver.next_step import next_step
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


def calibrate_imu(
    tracks: Sequence[Trajectory],
    frame: str,
    readings: tuple[Array, Array],
    settings: Settings,
    notes: Sequence[str] = (),
) -> Outcome:
    """One row, from the path's `frame` into `imu`. `readings` are stamps, and six values each."""
    samples, said = cleaned("imu", *readings)
    start = find_start(tracks, samples, is_metric=False)
    result, fit = fit_to_path(tracks, replace(start, warnings=(*said, *start.warnings)))
    solution = solve(
        "imu", frame, [with_ambiguities(result, start, frame)], settings.solver, is_camera=False
    )
    if solution.transform and fit:
        gyro, accel = fit.both_biases
        row = replace(solution.transform, kind="imu", gyro_bias_rad_s=gyro, accel_bias_m_s2=accel)
        solution = replace(solution, transform=row)
    calibration = judge([solution], from_texts(notes))
    return Outcome(replace(calibration, next_step=next_step([solution], False)), result.evidence)
