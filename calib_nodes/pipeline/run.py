"""A whole calibration: motion, then the drive's image tracks, then the target."""

from collections.abc import Sequence
from itertools import islice

from calib_nodes.diagnostic import from_texts
from calib_nodes.errors import InputError
from calib_nodes.features.stops import SCAN_MARGIN_S
from calib_nodes.geometry.frame_tree import FrameTree
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.methods.boards.plain import Partner, PlainBoardStage
from calib_nodes.methods.clicks.stage import STAGE as CLICKS
from calib_nodes.methods.evidence import Evidence
from calib_nodes.methods.scene.ranges import RangeCalibration
from calib_nodes.methods.scene.still import MAX_VIEWS, calibrate_still
from calib_nodes.pipeline.camera_drive import CameraDrive, offset_hint_s
from calib_nodes.pipeline.camera_run import CameraRun
from calib_nodes.pipeline.job import Job
from calib_nodes.pipeline.odometry_pass import Odometries, follow_sensors
from calib_nodes.pipeline.settings import Settings
from calib_nodes.pipeline.stereo import camera_to_camera, stereo_transforms
from calib_nodes.recordings.ordering import in_step, still_views, with_coming
from calib_nodes.recordings.recording import Recording
from calib_nodes.recordings.shrunk_images import with_shrunk_images
from calib_nodes.results.matching import match_rows
from calib_nodes.sensors.frames import Image, Scan
from calib_nodes.solver.calibration import Outcome
from calib_nodes.solver.verdict import judge
from calib_nodes.threads import Queue, alongside

# Seconds of scans wait for their clips, which use no more of each than this.
MAX_KEPT_POINTS = 131_072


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
        with with_shrunk_images(recording, settings.natural.image_width_px) as drive:
            _calibrate_drive(drive, runs, settings)
    else:
        calibrate_views(recording, runs, job, settings)
    return runs


def _calibrate_drive(recording: Recording, runs: Sequence[CameraRun], settings: Settings) -> None:
    def find_stops(frame: Scan | Image, odometries: Odometries) -> None:
        for run in runs:
            run.stops.time_offset_s = offset_hint_s(run, odometries.clocks)
            run.add_frame(frame, odometries.flow_rad_s(run.camera))

    odometries = follow_sensors(recording, settings.odometry, find_stops)
    tree, ranges = FrameTree(recording.tf_tree), RangeCalibration()
    drives = [CameraDrive(run, tree, ranges) for run in runs]
    for drive in drives:
        drive.measure_motion(odometries)
        _find_stops_again_if_mistimed(recording, drive.run)
        drive.run.add_view(drive.run.stops.close())
    runs[0].measure_pairs(is_drive=True)
    drives[0].weigh_tf()
    _introduce_stereo_partners(runs)
    with alongside(with_process=True) as queue:
        _collect_tracks(recording, drives, ranges, odometries.path(runs[0].lidar).tracks, queue)
        for drive in drives:
            drive.end_tracks(queue)
        for drive in drives:
            drive.measure(odometries, with_clicks=drive is drives[0])


def _collect_tracks(
    recording: Recording,
    drives: Sequence[CameraDrive],
    ranges: RangeCalibration,
    tracks: Sequence[Trajectory],
    queue: Queue,
) -> None:
    for drive in drives:
        drive.begin_tracks()
    lags_s = {d.run.camera: d.collector.guess.time_offset_s for d in drives if d.collector}
    for frame, coming in with_coming(in_step(recording, lags_s) if lags_s else ()):
        if isinstance(frame, Scan):
            frame = frame.sampled(MAX_KEPT_POINTS)
            ranges.add(frame, tracks, queue)
        for drive in drives:
            drive.add(frame, tracks, queue, coming)
    # The queue is worked off in order.
    queue(lambda: None).result()


def calibrate_views(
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


def _find_stops_again_if_mistimed(recording: Recording, run: CameraRun) -> None:
    """Stops were paired with scans by a guess at the clocks, which the motion has now tested."""
    estimate = run.stages[0].estimate
    if run.target is None or estimate is None:
        return
    if abs(estimate.time_offset_s - run.stops.time_offset_s) > SCAN_MARGIN_S:
        run.forget_views()
        run.stops.time_offset_s = estimate.time_offset_s
        for frame in in_step(recording, {run.camera: estimate.time_offset_s}):
            run.add_frame(frame)


def _introduce_stereo_partners(runs: Sequence[CameraRun]) -> None:
    stages = {run.camera: run.target for run in runs if isinstance(run.target, PlainBoardStage)}
    lenses = {run.camera: run.intrinsics for run in runs if run.intrinsics and run.camera in stages}
    for (partner, camera), T_partner_camera in stereo_transforms(lenses).items():
        stages[camera].partner = Partner(stages[partner], T_partner_camera)


def _outcome(recording: Recording, runs: Sequence[CameraRun]) -> Outcome:
    calibration = judge([run.solution() for run in runs], from_texts(recording.notes))
    evidence = sum((run.evidence for run in runs), Evidence())
    used_stereo = any(getattr(run.target, "partner", None) for run in runs)
    evidence += Evidence(tables=camera_to_camera(calibration.transforms, used_stereo))
    return Outcome(calibration.in_tree(tuple(recording.tf_tree)), evidence)
