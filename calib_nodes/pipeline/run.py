"""A whole calibration: motion, then the target, then the natural scene if they fall short."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

from calib_nodes.errors import InputError
from calib_nodes.features.stops import SCAN_MARGIN_S
from calib_nodes.methods.boards.plain import Partner, PlainBoardStage
from calib_nodes.methods.evidence import Evidence
from calib_nodes.methods.motion.stage import calibrate_motion
from calib_nodes.methods.scene.clips import ClipCollector
from calib_nodes.methods.scene.drive import DriveStage
from calib_nodes.methods.scene.still import MAX_VIEWS, calibrate_still
from calib_nodes.odometry.clocks import ClockWatch
from calib_nodes.pipeline.camera_run import CameraRun
from calib_nodes.pipeline.job import Job
from calib_nodes.pipeline.odometry_pass import Paths, follow_sensors
from calib_nodes.pipeline.settings import Settings
from calib_nodes.pipeline.stereo import camera_to_camera, stereo_transforms
from calib_nodes.recordings.ordering import in_step, still_views
from calib_nodes.recordings.recording import Recording
from calib_nodes.results.matching import match_rows
from calib_nodes.sensors.frames import Image, Scan
from calib_nodes.solver.calibration import Outcome
from calib_nodes.solver.verdict import judge


def calibrate(
    recording: Recording, job: Job | None = None, settings: Settings | None = None
) -> Outcome:
    job, settings = job or Job(), settings or Settings()
    return _outcome(recording, measure(recording, job, settings, recording.cameras))


def measure(
    recording: Recording, job: Job, settings: Settings, cameras: Sequence[str]
) -> list[CameraRun]:
    initials = match_rows(job.initial, recording.cameras) if job.initial else {}
    runs = [
        CameraRun(camera, recording.lidars[0], job, settings, initials.get(camera))
        for camera in cameras
    ]
    if recording.is_drive:
        _calibrate_drive(recording, runs, job, settings)
    else:
        _calibrate_views(recording, runs, job, settings)
    return runs


def _calibrate_drive(
    recording: Recording, runs: Sequence[CameraRun], job: Job, settings: Settings
) -> None:
    def find_stops(frame: Scan | Image, clocks: ClockWatch) -> None:
        for run in runs:
            run.stops.time_offset_s = _hint_s(run, clocks.offset_s(run.lidar, run.camera))
            run.add_frame(frame)

    paths = follow_sensors(recording, settings.odometry, find_stops)
    for run in runs:
        _add_motion(run, paths, settings)
        _find_stops_again_if_mistimed(recording, run)
        run.add_view(run.stops.finish())
    _introduce_stereo_partners(runs)
    for run in runs:
        run.measure_target(with_clicks=run is runs[0])
        if run.wants_scene:
            _add_scene_from_drive(recording, run, paths, settings)
        estimate = run.solution().estimate
        if estimate is not None and not run.evidence.views:
            views = paths.sample_views(run.camera, estimate.time_offset_s)
            run.stages[0] = replace(
                run.stages[0], evidence=run.stages[0].evidence + Evidence(views)
            )


def _calibrate_views(
    recording: Recording, runs: Sequence[CameraRun], job: Job, settings: Settings
) -> None:
    if job.motion_only:
        raise InputError("still views hold no motion: leave out --until motion, or give a drive")
    (run,) = runs
    for view in still_views(recording):
        run.add_view(view)
    run.measure_target(with_clicks=True)
    if run.wants_scene:
        stride = -(-recording.frame_count // (2 * MAX_VIEWS))
        views = list(islice(still_views(recording), 0, None, stride))
        run.stages.append(calibrate_still(views, run.guess(), settings.natural))


def _hint_s(run: CameraRun, by_arrival_s: float) -> float:
    return by_arrival_s or (run.initial and run.initial.time_offset_s) or 0.0


def _add_motion(run: CameraRun, paths: Paths, settings: Settings) -> None:
    camera = paths.cameras[run.camera]
    hint_s = _hint_s(run, camera.offset_hint_s)
    findings = calibrate_motion(
        paths.lidar_tracks, camera.tracks, settings.motion, hint_s, run.T_initial
    ).findings
    run.stages.append(replace(findings, advice=(*findings.advice, *paths.lidar_advice)))


def _find_stops_again_if_mistimed(recording: Recording, run: CameraRun) -> None:
    """Stops were paired with scans by a guess at the clocks, which the motion has now tested."""
    estimate = run.stages[0].estimate
    if run.target is None or estimate is None:
        return
    if abs(estimate.time_offset_s - run.stops.time_offset_s) > SCAN_MARGIN_S:
        run.forget_views()
        run.stops.time_offset_s = estimate.time_offset_s
        for frame in in_step(recording, estimate.time_offset_s):
            run.add_frame(frame)


def _introduce_stereo_partners(runs: Sequence[CameraRun]) -> None:
    stages = {run.camera: run.target for run in runs if isinstance(run.target, PlainBoardStage)}
    lenses = {run.camera: run.intrinsics for run in runs if run.intrinsics and run.camera in stages}
    for (partner, camera), T_partner_camera in stereo_transforms(lenses).items():
        stages[camera].partner = Partner(stages[partner], T_partner_camera)


def _add_scene_from_drive(
    recording: Recording, run: CameraRun, paths: Paths, settings: Settings
) -> None:
    guess = run.guess()
    if guess is None or run.stages[0].estimate is None:
        return
    collector = ClipCollector(run.camera, settings.natural, guess)
    stage = DriveStage(settings.natural)
    for frame in in_step(recording, guess.time_offset_s):
        if (clip := collector.add(frame)) is not None:
            stage.add_clip(clip, paths.lidar_tracks, guess)
    run.stages.append(stage.result(guess))


def _outcome(recording: Recording, runs: Sequence[CameraRun]) -> Outcome:
    calibration = judge([run.solution() for run in runs], recording.notes)
    evidence = sum((run.evidence for run in runs), Evidence())
    lenses = {run.camera: run.intrinsics for run in runs}
    rows = tuple(replace(row, intrinsics=lenses.get(row.target)) for row in calibration.transforms)
    used_stereo = any(getattr(run.target, "partner", None) for run in runs)
    evidence += Evidence(tables=camera_to_camera(rows, used_stereo))
    return Outcome(
        replace(calibration, transforms=rows, tf_tree=tuple(recording.tf_tree)), evidence
    )
