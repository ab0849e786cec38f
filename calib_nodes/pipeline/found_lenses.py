"""A run whose cameras come with no intrinsics: find a rough lens for each, then calibrate."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import cast

from calib_nodes.diagnostic import Diagnostic, from_texts, texts, without
from calib_nodes.errors import InputError
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.methods.boards.printed import PrintedTarget
from calib_nodes.methods.lens.fit import Choice, choose_model
from calib_nodes.methods.lens.forms import NUMBERS, Form
from calib_nodes.methods.lens.found import TOO_WIDE, FoundLens
from calib_nodes.methods.lens.stage import lens_from_photos
from calib_nodes.methods.lens.support import lens_support
from calib_nodes.methods.lens.tracks import for_tracks
from calib_nodes.pipeline.lens_drive import fit_on_drive
from calib_nodes.pipeline.settings import Settings
from calib_nodes.recordings.photos import spread, steady_photos
from calib_nodes.recordings.recording import Recording, WrappedRecording, unknown_lenses
from calib_nodes.rig.camera_model import LENS_SIGMAS, CameraModel
from calib_nodes.sensors.frames import Image, Scan
from calib_nodes.sensors.settings import AUTO, RECTIFIED
from calib_nodes.solver.calibration import LEVEL_DRIVE, Calibration, Outcome, Transform

NO_TURNS = Diagnostic(
    "lens_not_found",
    "{} has no intrinsics, and its lens was not found: too few turns were followed by both it and "
    "the lidar. Drive with turns, show a printed board with --target-file, or give --intrinsics.",
)
# If the refined focal length differs from the rough one by more than this fraction, which is rare,
# the calibration is run again, as its matches were made with the rough lens.
REPEAT_SHARE = 0.02


def named_model(settings: Settings) -> str | None:
    model = settings.sensors.lens_model
    return None if model == AUTO else "plumb_bob" if model == RECTIFIED else model


def finding_lenses(
    calibrate: Callable[[Recording], Outcome],
    recording: Recording,
    targets: Sequence[PrintedTarget],
    settings: Settings,
) -> Outcome:
    """The outcome of `calibrate`, on the recording with a lens for each camera that lacks one."""
    unknown = unknown_lenses(recording)
    if not targets and not recording.is_drive:
        raise InputError(
            "the camera has no intrinsics, and still views show its lens only on a printed board:"
            " describe that with --target-file or --squares, or give the lens with --intrinsics"
        )
    tried = _rough_lenses(recording, unknown, targets, settings)
    faults = [each for each in tried.values() if isinstance(each, Diagnostic)]
    rough = {name: each for name, each in tried.items() if isinstance(each, FoundLens)}
    cameras = [name for name in recording.cameras if name in rough or name not in unknown]
    if not cameras:
        return Outcome(Calibration.of("failed", [*faults, *from_texts(recording.notes)]))
    starts = {name: replace(each.lens, topic=unknown[name].topic) for name, each in rough.items()}
    outcome = calibrate(cast(Recording, _WithLenses(recording, cameras, starts)))
    ends = {c: row.intrinsics for c, row in _rows(outcome, starts).items() if row.intrinsics}
    if any(abs(ends[name].focal_px / starts[name].focal_px - 1) > REPEAT_SHARE for name in ends):
        outcome = calibrate(cast(Recording, _WithLenses(recording, cameras, starts | ends)))
    lenses = [_as_refined(rough[name], row) for name, row in _rows(outcome, starts).items()]
    faults += [fault for lens in lenses for fault in lens.faults()]
    return replace(outcome, calibration=_with_lenses(outcome.calibration, lenses, faults))


class _WithLenses(WrappedRecording):
    def __init__(
        self, recording: Recording, cameras: Sequence[str], lenses: Mapping[str, Intrinsics]
    ) -> None:
        super().__init__(recording)
        self.cameras, self._lenses, self.unknown_lenses = cameras, lenses, dict[str, Intrinsics]()

    def frames(self) -> Iterator[Scan | Image]:
        for frame in self._recording.frames():
            lens = self._lenses.get(frame.frame)
            if lens is None or isinstance(frame, Scan):
                yield frame
            elif (lens.width, lens.height) == (frame.intrinsics.width, frame.intrinsics.height):
                yield replace(frame, intrinsics=lens)
            else:
                raise InputError(f"{frame.frame} changes its resolution: record it at one size")


def _rough_lenses(
    recording: Recording,
    unknown: Mapping[str, Intrinsics],
    targets: Sequence[PrintedTarget],
    settings: Settings,
) -> dict[str, FoundLens | Diagnostic]:
    """A rough lens for each camera, or why there is none.

    It has no tangential terms, because the calibration's prior on those has a mean of zero.
    """
    model, found = named_model(settings), dict[str, FoundLens | Diagnostic]()
    fits = {} if targets else fit_on_drive(recording, unknown, settings.odometry)
    for name in unknown:
        images = partial(_images, recording, name)
        choice: Choice | Diagnostic = NO_TURNS.filled(name).about(name)
        if targets:
            is_drive = recording.is_drive
            photos = steady_photos({name: images})[name] if is_drive else spread(list(images()))
            choice = lens_from_photos(name, photos, targets, model, Form.radial)
        elif (fit := fits[name]) is not None:
            choice = choose_model(fit, model, for_tracks) or TOO_WIDE.filled(name, model)
        if isinstance(choice, Diagnostic):
            found[name] = choice
            continue
        solution, views = choice.fit.resampled, len(choice.fit.factors) * bool(targets)
        numbers, covariance = solution.values[NUMBERS], solution.covariance(NUMBERS)
        found[name] = FoundLens.of(name, choice, numbers, covariance, views, next(images()).pixels)
    return found


def _images(recording: Recording, camera: str) -> Iterator[Image]:
    """One camera's images. A bag can give them without decoding its clouds."""
    frames = recording.images(camera) if hasattr(recording, "images") else recording.frames()
    return (frame for frame in frames if isinstance(frame, Image) and frame.frame == camera)


def _rows(outcome: Outcome, cameras: Mapping[str, Intrinsics]) -> dict[str, Transform]:
    rows = outcome.calibration.transforms
    return {row.camera: row for row in rows if row.camera in cameras and row.refined_lens}


def _as_refined(rough: FoundLens, row: Transform) -> FoundLens:
    assert row.intrinsics and row.sigma_intrinsics and row.lens_covariance is not None
    project = partial(CameraModel(row.intrinsics).project, correction=0 * LENS_SIGMAS)
    support = lens_support(row.intrinsics, project, row.lens_covariance, rough.support.pixels)
    return replace(rough, lens=row.intrinsics, sigmas=row.sigma_intrinsics, support=support)


def _with_lenses(
    calibration: Calibration, lenses: Sequence[FoundLens], faults: Sequence[Diagnostic]
) -> Calibration:
    said = (*faults, *(note for lens in lenses for note in lens.notes()))
    # With a lens fault, drop the note that only the axes of a level drive are missing.
    stale = [LEVEL_DRIVE] if faults else []
    reasons = [text for text in calibration.reasons if text not in texts(stale)]
    return replace(
        calibration,
        verdict="partial" if faults and calibration.verdict == "good" else calibration.verdict,
        diagnostics=(*without(calibration.diagnostics, *stale), *said),
        reasons=(*reasons, *texts(said)),
        lenses=tuple(lenses),
        refined=calibration.refined and _with_lenses(calibration.refined, lenses, faults),
    )
