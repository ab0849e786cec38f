"""`calib rig`: every lidar, camera and IMU, and the base, from one recording."""

from collections.abc import Sequence

import numpy as np

from calib_nodes.diagnostic import from_texts
from calib_nodes.errors import InputError
from calib_nodes.geometry.poses import invert, transform
from calib_nodes.methods.lidars.still_scene import adjust_still_scene
from calib_nodes.model.store import in_range
from calib_nodes.pipeline.base_sensor import measure_base
from calib_nodes.pipeline.calibrator import calibrated_drive
from calib_nodes.pipeline.camera_run import CameraRun
from calib_nodes.pipeline.found_lenses import finding_lenses
from calib_nodes.pipeline.job import Job
from calib_nodes.pipeline.lidar_run import LidarRun
from calib_nodes.pipeline.measured import Measured
from calib_nodes.pipeline.rig_job import RigGuesses, RigJob
from calib_nodes.pipeline.rig_outcome import rig_outcome
from calib_nodes.pipeline.run import calibrate_views
from calib_nodes.pipeline.settings import Settings
from calib_nodes.pipeline.stereo_cloud import with_stereo_clouds
from calib_nodes.recordings.recording import (
    Recording,
    imus_of,
    left_out,
    scanners_of,
    unknown_lenses,
)
from calib_nodes.recordings.wheels import WheelPath
from calib_nodes.results.guess_file import guess_notes
from calib_nodes.rig.estimate import Estimate
from calib_nodes.sensors.frames import Scan
from calib_nodes.solver.calibration import Outcome

STILL_RETURNS = 150_000


def calibrate_rig(
    recording: Recording, wheels: WheelPath | None, job: RigJob, settings: Settings
) -> Outcome:
    def once(recording: Recording) -> Outcome:
        measured = measure_rig(recording, wheels, job, settings)
        notes = [*from_texts(recording.notes), *guess_notes(job.initial), *left_out(recording)]
        return rig_outcome(measured, settings.solver, recording.tf_tree, notes)

    if unknown_lenses(recording):
        return with_stereo_clouds(finding_lenses(once, recording, job.targets, settings))
    return with_stereo_clouds(once(recording))


def measure_rig(
    recording: Recording, wheels: WheelPath | None, job: RigJob, settings: Settings
) -> Measured:
    imus, scanners = imus_of(recording), scanners_of(recording)
    guesses = RigGuesses(job, recording.tf_tree, [*recording.lidars, *imus], recording.cameras)
    lidars = guesses.main_first(recording.lidars, scanners)
    if (
        len(lidars) == 1
        and not (recording.cameras or imus)
        and wheels is None
        and guesses.target in (None, *lidars)
    ):
        raise InputError(
            f"there is only the lidar {lidars[0]}: record a camera, another lidar or the wheel "
            "odometry with it" + "".join(f". {note}"[:-1] for note in left_out(recording)[:1])
        )
    of_cameras = Job(targets=job.targets)
    if not recording.is_drive:
        return _measure_still(recording, lidars, guesses, of_cameras, settings)
    calibrator = calibrated_drive(
        recording, lidars, recording.cameras, guesses, of_cameras, settings, imus
    )
    return calibrator.solve(wheels)


def _measure_still(
    recording: Recording, lidars: Sequence[str], guesses: RigGuesses, job: Job, settings: Settings
) -> Measured:
    if recording.cameras and len(lidars) > 1:
        raise InputError("still views with a camera take one lidar: choose it with --points")
    whole = {frame.frame: frame for frame in recording.frames() if isinstance(frame, Scan)}
    scans, body = {name: in_range(whole[name], STILL_RETURNS) for name in whole}, lidars[0]
    others = [LidarRun(name, body, guesses, settings) for name in lidars[1:]]
    # Two rounds: a lidar that shares no surface with the body may share one with a lidar that the
    # first round placed.
    starts, cloud = dict[str, Estimate](), scans[body].points.astype(float)
    for run in (*others, *others):
        if run.name not in starts and (guess := run.guess()) is not None:
            own = scans[run.name].points.astype(float)
            if (start := run.register(own, cloud, guess)) is not None:
                starts[run.name] = start
                cloud = np.vstack([cloud, transform(invert(start.T_target_source), own)])
    placed = {name: scans[name] for name in (body, *starts)}
    shared = adjust_still_scene(body, placed, starts) if starts else None
    for run in others:
        run.take_factor(shared)
    cameras = [
        CameraRun(name, body, job, settings, guesses.given(name, body))
        for name in recording.cameras
    ]
    if cameras:
        calibrate_views(recording, cameras, job, settings)
    sensors = [run.sensor() for run in others] + [run.sensor() for run in cameras]
    measured = Measured(body, sensors, shared, whole)
    return measure_base(measured, None, [scans[body]], (), guesses, settings)
