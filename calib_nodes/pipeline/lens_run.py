"""`calib lens`: each camera's lens, and the cameras' poses against the first, with no lidar."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from calib_nodes.diagnostic import Diagnostic, from_texts
from calib_nodes.geometry.rectification import rectify
from calib_nodes.methods.boards.printed import PrintedTarget
from calib_nodes.methods.lens.cameras import Together, solve_together
from calib_nodes.methods.lens.fit import Choice
from calib_nodes.methods.lens.forms import NUMBERS
from calib_nodes.methods.lens.found import UNSETTLED, FoundLens
from calib_nodes.methods.lens.stage import lens_from_photos
from calib_nodes.pipeline.found_lenses import named_model
from calib_nodes.pipeline.settings import Settings
from calib_nodes.rig.estimate import Estimate
from calib_nodes.rig.keys import POSE
from calib_nodes.sensors.frames import Image
from calib_nodes.solver.calibration import Calibration, Outcome, Transform, Verdict
from calib_nodes.solver.solve import claimed_row, shortfall

APART = Diagnostic(
    "cameras_share_no_views",
    "Too few views of {} agree with another camera's, so it was not placed against {}. Images that "
    "were taken together need the same number or stamp, and the board must be in both.",
)
# A `good` lens needs data over this fraction of the image. A fisheye's circle covers 59% of a 4:3
# image.
LEAST_SUPPORT = 0.5


def calibrate_lenses(
    photos: Mapping[str, Sequence[Image]],
    targets: Sequence[PrintedTarget],
    settings: Settings,
    notes: Sequence[str] = (),
) -> Outcome:
    model = named_model(settings)
    tried = {name: lens_from_photos(name, own, targets, model) for name, own in photos.items()}
    choices = {name: each for name, each in tried.items() if isinstance(each, Choice)}
    faults = [each for each in tried.values() if isinstance(each, Diagnostic)]
    if not choices:
        return Outcome(Calibration.of("failed", [*faults, *from_texts(notes)]))
    first, *others = choices
    together = solve_together({name: choice.fit for name, choice in choices.items()})
    lenses = {name: _lens(name, choice, together, photos[name]) for name, choice in choices.items()}
    rows = [
        _row(lenses[name], first, together, settings)
        for name in others
        if name in together.shared_views
    ]
    faults += [APART.filled(n, first).about(n) for n in others if n not in together.shared_views]
    faults += [shortfall(row, settings.solver, is_camera=True) for row in rows if row.undetermined]
    for name, choice in choices.items():
        is_placed = name == first or name in together.shared_views
        converged = together.converged if is_placed else choice.fit.solution.converged
        faults += lenses[name].faults() + [UNSETTLED.filled(name).about(name)] * (not converged)
    for row in rows:
        if pair := rectify(lenses[first].lens, lenses[row.target].lens, row.T_target_source):
            for name, rectified in zip((first, row.target), pair, strict=True):
                lenses[name] = replace(lenses[name], rectified=rectified)
            break
    is_supported = all(lens.support.share >= LEAST_SUPPORT for lens in lenses.values())
    verdict: Verdict = "good" if is_supported and not faults else "partial"
    said = [*faults, *(note for lens in lenses.values() for note in lens.notes())]
    calibration = Calibration.of(verdict, [*said, *from_texts(notes)], rows)
    return Outcome(replace(calibration, lenses=tuple(lenses.values())))


def _lens(camera: str, choice: Choice, together: Together, photos: Sequence[Image]) -> FoundLens:
    solution, key = together.solution, NUMBERS.of(camera)
    if key not in solution.values:
        solution, key = choice.fit.resampled, NUMBERS
    views, sample = len(choice.fit.factors), photos[len(photos) // 2].pixels
    return FoundLens.of(
        camera, choice, solution.values[key], solution.covariance(key), views, sample
    )


def _row(found: FoundLens, first: str, together: Together, settings: Settings) -> Transform:
    key = POSE.of(found.camera)
    covariance = block_diag(together.solution.covariance(key), np.inf)
    estimate = Estimate(together.solution.values[key], 0.0, covariance)
    row = Transform(found.camera, first, np.eye(4), intrinsics=found.lens)
    return claimed_row(row, estimate, settings.solver, ())
