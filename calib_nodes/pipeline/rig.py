"""`calib rig`: every lidar, every camera and the base, from one recording."""

from collections.abc import Sequence

from calib_nodes.errors import InputError
from calib_nodes.features.keyframes import sampled
from calib_nodes.pipeline.camera_run import CameraRun
from calib_nodes.pipeline.job import Job
from calib_nodes.pipeline.odometry_pass import Odometries, follow_sensors
from calib_nodes.pipeline.rig_cameras import camera_link
from calib_nodes.pipeline.rig_job import RigGuesses, RigJob
from calib_nodes.pipeline.rig_outcome import Measured, rig_outcome
from calib_nodes.pipeline.rig_run import RigRun
from calib_nodes.pipeline.run import calibrate_views
from calib_nodes.pipeline.settings import Settings
from calib_nodes.recordings.ordering import in_step
from calib_nodes.recordings.recording import Recording
from calib_nodes.recordings.shrunk_images import with_shrunk_images
from calib_nodes.recordings.wheels import WheelPath
from calib_nodes.sensors.frames import Scan
from calib_nodes.solver.calibration import Outcome
from calib_nodes.threads import alongside

# A lidar whose path lasts less than this share of another's cannot carry the rest.
LEAST_PATH_SHARE = 0.5
STILL_RETURNS = 150_000


def calibrate_rig(
    recording: Recording, wheels: WheelPath | None, job: RigJob, settings: Settings
) -> Outcome:
    measured = measure_rig(recording, wheels, job, settings)
    return rig_outcome(measured, settings.solver, recording.tf_tree, recording.notes)


def measure_rig(
    recording: Recording, wheels: WheelPath | None, job: RigJob, settings: Settings
) -> Measured:
    guesses = RigGuesses(job, recording.tf_tree, recording.lidars, recording.cameras)
    lidars = sorted(recording.lidars, key=lambda name: name != guesses.target)
    if (
        len(lidars) == 1
        and not recording.cameras
        and wheels is None
        and guesses.target in (None, *lidars)
    ):
        raise InputError(
            f"there is only the lidar {lidars[0]}: record a camera, another lidar or the wheel "
            "odometry with it"
        )
    if not recording.is_drive:
        return _measure_still(recording, RigRun(lidars, (), guesses, settings), guesses, settings)
    with with_shrunk_images(recording, settings.natural.image_width_px) as drive:
        return _measure_drive(drive, lidars, wheels, guesses, settings)


def _measure_drive(
    recording: Recording,
    lidars: Sequence[str],
    wheels: WheelPath | None,
    guesses: RigGuesses,
    settings: Settings,
) -> Measured:
    odometries = follow_sensors(recording, settings.odometry)
    rig = RigRun(followed_first(lidars, odometries), recording.cameras, guesses, settings)
    rig.follow(odometries)
    rig.measure_motion(odometries, [*lidars, *recording.cameras])
    for camera in rig.cameras:
        rig.begin(camera, odometries)
    with alongside(with_process=True) as queue:
        for frame in in_step(recording, rig.lags_s):
            rig.collect(frame, queue)
    for camera in rig.cameras:
        camera.end_stop()
    return rig.measure_lidars(wheels).with_links([each.link(odometries) for each in rig.cameras])


def followed_first(lidars: Sequence[str], odometries: Odometries) -> list[str]:
    seconds = {name: odometries.path(name).seconds for name in lidars}
    return sorted(lidars, key=lambda name: seconds[name] < LEAST_PATH_SHARE * max(seconds.values()))


def _measure_still(
    recording: Recording, rig: RigRun, guesses: RigGuesses, settings: Settings
) -> Measured:
    if recording.cameras and len(rig.lidars) > 1:
        raise InputError("still views with a camera take one lidar: choose it with --points")
    for frame in recording.frames():
        if isinstance(frame, Scan):
            lidar = rig.lidars[frame.frame]
            lidar.keyframes.scans, lidar.latest = [sampled(frame, STILL_RETURNS)], frame
    main = rig.main.name
    runs = [
        CameraRun(name, main, Job(), settings, guesses.given(name, main))
        for name in recording.cameras
    ]
    if runs:
        calibrate_views(recording, runs, Job(), settings)
    return rig.measure_lidars(None).with_links([camera_link(run) for run in runs])
