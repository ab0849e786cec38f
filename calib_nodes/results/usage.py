"""Which of a result's two files to use, and what to paste where."""

import shlex
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib_nodes.results import joints
from calib_nodes.results.camera_info_file import camera_info_names, camera_info_url
from calib_nodes.results.folder import CALIBRATION, REFINED
from calib_nodes.results.messages import (
    PLACEHOLDERS,
    accuracy_in_words,
    overview_in_words,
    undetermined_in_words,
)
from calib_nodes.results.robot_tf import compare_with_tf
from calib_nodes.solver.calibration import Calibration, Transform
from calib_nodes.solver.next_step import WORTHWHILE_GAIN

STEREO = (
    "{} is rectified as part of a stereo pair, and its refined lens file has no stereo "
    "calibration. Give this file to the program that projects the cloud, not to the driver:"
)
MOUNTING_ALONE = (
    "It gives a more accurate mounting, but much the same overlay. If you only project points, "
    f"keep your lens, and use {CALIBRATION}."
)
RECTIFIED = (
    " If the recorded images were rectified, give it to the program that projects the cloud "
    "instead."
)


@dataclass(frozen=True)
class Step:
    text: str
    paste: str = ""


def recommended(calibration: Calibration) -> Calibration:
    """The refined result where its lens is worth installing, and else the calibration itself."""
    refined = calibration.refined
    if refined is None or not refined.is_usable:
        return calibration
    if calibration.is_usable and not (_gains(calibration, _px) or _gains(calibration, _deg)):
        return calibration
    return replace(refined, folder=calibration.folder)


def headline(calibration: Calibration) -> list[str]:
    """The file to use, and how good it is."""
    used = recommended(calibration)
    if used is not calibration:
        use = [f"Use {REFINED}{', with the refined lens' * bool(camera_info_names(used))}."]
        use += [MOUNTING_ALONE] * (calibration.is_usable and not _gains(calibration, _px))
    else:
        use = [f"Use {CALIBRATION}."] * calibration.is_usable
    return [*use, *overview_in_words(used)]


def steps(calibration: Calibration) -> list[Step]:
    """For the file that is recommended."""
    used = recommended(calibration)
    lenses = list(_lens_steps(used, calibration))
    return [*lenses, *_placing(used, used is not calibration, calibration.urdf_changes)]


def steps_without_the_lens(calibration: Calibration) -> list[Step]:
    """Empty where calibration.yaml is the file to use anyway."""
    if recommended(calibration) is calibration:
        return []
    cameras = [row for row in calibration.transforms if row.intrinsics] or calibration.transforms
    accuracy = "; ".join(
        f"{row.camera} " * (len(calibration.transforms) > 1) + accuracy_in_words(row)
        for row in cameras
    )
    opening = f"If you keep the given intrinsics, use {CALIBRATION}, which is {calibration.verdict}"
    return [Step(f"{opening}: {accuracy}."), *_placing(calibration, False, ())]


def _gains(calibration: Calibration, error: Callable[[Transform], float]) -> bool:
    refined = calibration.refined.transforms if calibration.refined else ()
    errors = {(row.target, row.source): error(row) for row in refined}
    return any(
        error(row) > WORTHWHILE_GAIN * errors.get((row.target, row.source), np.inf)
        for row in calibration.transforms
    )


def _px(row: Transform) -> float:
    return row.sigma_px or 0.0


def _deg(row: Transform) -> float:
    return float(np.linalg.norm([sigma or 0.0 for sigma in row.sigma_deg]))


def _lens_steps(refined: Calibration, calibration: Calibration) -> Iterator[Step]:
    given = {row.camera: row.intrinsics for row in calibration.transforms}
    for camera, name in camera_info_names(refined).items():
        text = f"Give the refined lens of {camera} to its driver, as this camera_info_url."
        if any(found.camera == camera for found in calibration.lenses):
            text = f"Give the estimated lens of {camera} to its driver, as this camera_info_url."
        elif refined is calibration:
            continue
        elif lens := given.get(camera):
            text += RECTIFIED * (not any(lens.distortion))
            T_rectified = lens.T_camera_rectified
            if T_rectified is not None and not np.allclose(T_rectified, np.eye(4)):
                text = STEREO.format(camera)
        yield Step(text, camera_info_url(refined, name))


def _placing(
    calibration: Calibration, is_refined: bool, urdf_changes: Sequence[str]
) -> Iterator[Step]:
    attachments = joints.attachments(calibration)
    if not attachments:
        return
    unknown = filter(None, map(undetermined_in_words, calibration.transforms))
    notes = [note.removesuffix(f" {PLACEHOLDERS}") for note in unknown]
    notes += [PLACEHOLDERS] * bool(notes)
    notes += [attachment.explanation for attachment in attachments]
    which = "With that lens, this" if camera_info_names(calibration) else "This"
    text = f"{which} line for a launch file publishes the child frame's pose in the parent frame:"
    lines = [joints.launch_line(attachment.published) for attachment in attachments]
    yield Step(" ".join(filter(None, [*dict.fromkeys(notes), text])), "\n".join(lines))
    if urdf_changes:
        heading, *changes = urdf_changes
        yield Step(heading, "\n".join(line.removeprefix("  ") for line in changes))
        return
    comparisons = compare_with_tf(calibration)
    yield from (Step(each.sentence, each.urdf) for each in comparisons if each.sentence)
    if calibration.is_usable:
        folder = shlex.quote(str(calibration.folder.absolute())) if calibration.folder else "RESULT"
        command = f"calib apply {folder} --urdf FILE{' --use refined' * is_refined}"
        yield Step("This command prints a corrected copy of your URDF or xacro:", command)
