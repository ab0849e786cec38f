"""A whole calibration: a drive, or still views, against one lidar."""

from collections.abc import Sequence
from functools import partial
from itertools import islice

from calib_nodes.diagnostic import from_texts
from calib_nodes.errors import InputError
from calib_nodes.methods.clicks.stage import STAGE as CLICKS
from calib_nodes.methods.evidence import Evidence
from calib_nodes.methods.scene.still import MAX_VIEWS, calibrate_still
from calib_nodes.pipeline.calibrator import calibrated_drive
from calib_nodes.pipeline.camera_run import CameraRun
from calib_nodes.pipeline.either_way import either_way_round
from calib_nodes.pipeline.found_lenses import finding_lenses
from calib_nodes.pipeline.job import Job
from calib_nodes.pipeline.rig_job import RigGuesses
from calib_nodes.pipeline.settings import Settings
from calib_nodes.pipeline.stereo import camera_to_camera
from calib_nodes.pipeline.stereo_cloud import with_stereo_clouds
from calib_nodes.recordings.ordering import still_views
from calib_nodes.recordings.recording import Recording, check_has_lens, left_out, unknown_lenses
from calib_nodes.results.guess_file import guess_notes
from calib_nodes.results.matching import match_rows
from calib_nodes.solver.calibration import Outcome, Transform
from calib_nodes.solver.joint import JointSolve
from calib_nodes.solver.solve import Solution
from calib_nodes.solver.verdict import judge


def calibrate(
    recording: Recording, job: Job | None = None, settings: Settings | None = None
) -> Outcome:
    job, settings = job or Job(), settings or Settings()
    if unknown_lenses(recording):
        once = partial(_calibrate, job=job, settings=settings)
        return with_stereo_clouds(finding_lenses(once, recording, job.printed, settings))
    return with_stereo_clouds(_calibrate(recording, job, settings))


def _calibrate(recording: Recording, job: Job, settings: Settings) -> Outcome:
    runs, solutions = measure(recording, job, settings, recording.cameras)
    notes = (*from_texts(recording.notes), *guess_notes(job.initial), *left_out(recording))
    calibration = judge(solutions, notes)
    evidence = sum((run.evidence for run in runs), Evidence())
    used_stereo = any(getattr(run.target, "partner", None) for run in runs)
    evidence += Evidence(tables=camera_to_camera(calibration.transforms, used_stereo))
    return Outcome(calibration.in_tree(tuple(recording.tf_tree)), evidence)


def measure(
    recording: Recording, job: Job, settings: Settings, cameras: Sequence[str]
) -> tuple[list[CameraRun], list[Solution]]:
    initials = match_rows(job.initial, recording.cameras) if job.initial else {}
    lidar = recording.lidars[0]
    if not recording.is_drive:
        (camera,) = cameras

        def from_guess(initial: Transform | None) -> CameraRun:
            run = CameraRun(camera, lidar, job, settings, initial)
            calibrate_views(recording, [run], job, settings)
            return run

        run = either_way_round(from_guess, initials.get(camera))
        return [run], [run.solution()]
    guesses = RigGuesses.of_cameras(initials, recording.tf_tree, lidar)
    calibrator = calibrated_drive(recording, [lidar], cameras, guesses, job, settings)
    measured = calibrator.solve()
    joint = JointSolve(lidar, measured.sensors, measured.shared, settings.solver)
    return list(calibrator.cameras.values()), list(map(joint.of, measured.sensors))


def calibrate_views(
    recording: Recording, runs: Sequence[CameraRun], job: Job, settings: Settings
) -> None:
    if job.motion_only:
        raise InputError("still views hold no motion: leave out --until motion, or give a drive")
    (run,) = runs
    check_has_lens(recording, run.camera)
    for view in still_views(recording):
        run.add_view(view)
    run.measure_pairs(is_drive=False)
    if not run.has_no_target:
        run.measure_target(with_clicks=True)
    by_clicks_alone = {stage.stage for stage in run.stages if stage.estimate} == {CLICKS}
    if run.wants_scene or (by_clicks_alone and job.may_use_scene):
        stride = -(-recording.frame_count // (2 * MAX_VIEWS))
        views = list(islice(still_views(recording), 0, None, stride))
        run.stages.append(calibrate_still(views, run.guess(), settings.natural))
