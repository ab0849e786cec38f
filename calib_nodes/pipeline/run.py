"""A whole calibration: motion, then the drive's image tracks, then the target."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import islice

from calib_nodes.errors import InputError
from calib_nodes.features.stops import SCAN_MARGIN_S
from calib_nodes.geometry.frame_tree import FrameTree
from calib_nodes.methods.boards.plain import Partner, PlainBoardStage
from calib_nodes.methods.clicks.stage import STAGE as CLICKS
from calib_nodes.methods.evidence import Evidence
from calib_nodes.methods.scene.clips import ClipCollector
from calib_nodes.methods.scene.drive import DriveStage
from calib_nodes.methods.scene.still import MAX_VIEWS, calibrate_still
from calib_nodes.odometry.clocks import ClockWatch
from calib_nodes.pipeline.camera_run import CameraRun
from calib_nodes.pipeline.guess import (
    doubting_tf,
    first_guess,
    motion_from_guess,
    tf_row,
    unless_refuted,
)
from calib_nodes.pipeline.job import Job
from calib_nodes.pipeline.odometry_pass import Paths, follow_sensors
from calib_nodes.pipeline.settings import Settings
from calib_nodes.pipeline.stereo import camera_to_camera, stereo_transforms
from calib_nodes.recordings.ordering import in_step, still_views
from calib_nodes.recordings.recording import Recording
from calib_nodes.results.matching import match_rows
from calib_nodes.sensors.frames import Image, Scan
from calib_nodes.solver.calibration import Outcome, Transform
from calib_nodes.solver.verdict import judge
from calib_nodes.threads import alongside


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
    guesses = {run: _from_tf(recording, run, job) for run in runs}
    for run in runs:
        _add_motion(run, paths, settings, guesses[run])
        _find_stops_again_if_mistimed(recording, run)
        run.add_view(run.stops.finish())
    runs[0].measure_pairs(is_drive=True)
    _weigh_tf(runs[0], guesses[runs[0]])
    _introduce_stereo_partners(runs)
    for run in runs:
        _add_tracks_and_target(recording, run, paths, settings, guesses[run], run is runs[0])
        if not run.evidence.views and (belief := run.guess()) and run.stages[0].estimate:
            views = paths.sample_views(run.camera, belief.estimate.time_offset_s)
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
    run.measure_pairs(is_drive=False)
    run.measure_target(with_clicks=True)
    by_hand_alone = {stage.stage for stage in run.stages if stage.estimate} == {CLICKS}
    if run.wants_scene or (by_hand_alone and job.may_use_scene):
        stride = -(-recording.frame_count // (2 * MAX_VIEWS))
        views = list(islice(still_views(recording), 0, None, stride))
        run.stages.append(calibrate_still(views, run.guess(), settings.natural))


def _hint_s(run: CameraRun, by_arrival_s: float) -> float:
    return by_arrival_s or (run.initial and run.initial.time_offset_s) or 0.0


def _from_tf(recording: Recording, run: CameraRun, job: Job) -> Transform | None:
    """Boards need no guess, and would take a wrong one's word on which way round they are."""
    if run.initial is not None or job.sought not in ("trihedron", "none"):
        return None
    return tf_row(FrameTree(recording.tf_tree), run.camera, run.lidar)


def _weigh_tf(run: CameraRun, from_tf: Transform | None) -> None:
    if from_tf is not None:
        run.initial = unless_refuted(from_tf, run.stages)


def _add_motion(
    run: CameraRun, paths: Paths, settings: Settings, from_tf: Transform | None
) -> None:
    camera = paths.cameras[run.camera]
    hint_s = _hint_s(run, camera.offset_hint_s)
    result = motion_from_guess(
        paths.lidar_tracks, camera.tracks, settings.motion, hint_s, run.initial, from_tf
    ).result
    run.stages.append(paths.explained(run.camera, result))
    _weigh_tf(run, from_tf)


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


def _add_tracks_and_target(
    recording: Recording,
    run: CameraRun,
    paths: Paths,
    settings: Settings,
    from_tf: Transform | None,
    with_clicks: bool,
) -> None:
    """The tracks come first, as they show the lens through which the target is then measured."""
    belief = first_guess(run.stages, run.initial, loosely=from_tf is not None)
    if belief is None or run.stages[0].estimate is None or not run.wants_scene:
        run.measure_target(with_clicks)
        if from_tf is not None and run.target is not None:
            run.stages[-1] = doubting_tf(run.stages[-1], run.stages[:-1])
        return
    drive, guess = DriveStage(settings.natural), belief.estimate
    collector = ClipCollector(run.camera, settings.natural, guess)
    with alongside() as queue:
        for frame in in_step(recording, guess.time_offset_s):
            if isinstance(frame, Scan):
                queue(partial(drive.ranges.add, frame, paths.lidar_tracks))
            if (clip := collector.add(frame)) is not None:
                queue(partial(drive.add_clip, clip, paths.lidar_tracks, guess))
    place = len(run.stages)
    run.stages.append(drive.result(belief))
    _weigh_tf(run, from_tf)
    run.measure_target(with_clicks)
    before, target = run.stages[:place], run.stages[place + 1 :]
    joint = run.guess()
    if joint and target and target[0].estimate and drive.is_stale(joint):
        others = first_guess([*before, *target], run.initial)
        assert others is not None
        run.stages[place] = drive.result(others)


def _outcome(recording: Recording, runs: Sequence[CameraRun]) -> Outcome:
    calibration = judge([run.solution() for run in runs], recording.notes)
    evidence = sum((run.evidence for run in runs), Evidence())
    used_stereo = any(getattr(run.target, "partner", None) for run in runs)
    evidence += Evidence(tables=camera_to_camera(calibration.transforms, used_stereo))
    return Outcome(calibration.in_tree(tuple(recording.tf_tree)), evidence)
