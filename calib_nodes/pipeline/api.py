"""The commands as Python functions, from a recording to what the command would save or print."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import cast

from calib_nodes.errors import InputError
from calib_nodes.methods.boards.printed import PrintedTarget
from calib_nodes.methods.boards.target_file import read_targets as read_target_file
from calib_nodes.pipeline import rig, run
from calib_nodes.pipeline.check import Check, check
from calib_nodes.pipeline.job import Job
from calib_nodes.pipeline.rig_check import check_rig
from calib_nodes.pipeline.rig_job import RigJob
from calib_nodes.pipeline.settings import Settings
from calib_nodes.pipeline.tf_check import check_tf
from calib_nodes.recordings import opening
from calib_nodes.recordings.identity import fingerprint, recorded_at
from calib_nodes.recordings.recording import Recording, Selection, WrappedRecording, imus_of
from calib_nodes.recordings.wheels import wheels_in
from calib_nodes.results.calibration_file import Use, read_result
from calib_nodes.results.rig_rows import as_rig, is_rig
from calib_nodes.results.urdf_update import applied, fixed_joints, with_urdf
from calib_nodes.solver.calibration import Calibration, Outcome
from calib_nodes.text.urdf import Urdf

File = Path | str
NO_ROW = "{} was not checked: the calibration has no row for it."


class _Opened(WrappedRecording):
    def __init__(self, recording: Recording, path: Path) -> None:
        super().__init__(recording)
        self.opened_from = path


def open_recording(path: File, selection: Selection = opening.EVERYTHING) -> Recording:
    return cast(Recording, _Opened(opening.open_recording(Path(path), selection), Path(path)))


def open_rig(path: File, selection: Selection = opening.EVERYTHING) -> Recording:
    return cast(Recording, _Opened(opening.open_rig(Path(path), selection), Path(path)))


def read_targets(path: File) -> tuple[PrintedTarget, ...]:
    return read_target_file(Path(path))


def calibrate(
    recording: Recording,
    job: Job | None = None,
    settings: Settings | None = None,
    *,
    name: str = "",
) -> Outcome:
    return _identified(run.calibrate(recording, job, settings), recording, name)


def calibrate_rig(
    recording: Recording,
    settings: Settings | None = None,
    *,
    initial: Calibration | None = None,
    odom: str | None = None,
    base_height_m: float | None = None,
    urdf: File | None = None,
    xacro_arguments: Mapping[str, str] | None = None,
    use: Use | None = None,
    target_file: File | None = None,
    name: str = "",
) -> Outcome:
    # A bag is often calibrated away from the robot, where a xacro's packages are not installed.
    described = Urdf(Path(urdf), xacro_arguments, lenient=True) if urdf else None
    targets = read_targets(target_file) if target_file else ()
    job = RigJob(initial, base_height_m, fixed_joints(described) if described else (), targets)
    outcome = rig.calibrate_rig(recording, wheels_in(recording, odom), job, settings or Settings())
    return _identified(with_urdf(outcome, described, use), recording, name)


def check_calibration(
    recording: Recording,
    calibration: Calibration | None = None,
    job: Job | None = None,
    settings: Settings | None = None,
    *,
    odom: str | None = None,
    base_height_m: float | None = None,
    name: str = "",
) -> Check:
    job, settings = job or Job(), settings or Settings()
    if calibration is None:
        found = check_tf(recording, job, settings, odom, base_height_m)
    elif is_rig(saved := as_rig(calibration)):
        if base_height_m is not None:
            saved = replace(saved, inputs={**saved.inputs, "base_height": base_height_m})
        found = check_rig(
            recording, wheels_in(recording, odom), saved, settings, targets=job.printed
        )
    else:
        found = check(recording, saved, job, settings)
        found = replace(found, notes=tuple(map(NO_ROW.format, imus_of(recording))))
    name = name or found.outcome.calibration.name
    return replace(found, outcome=_identified(found.outcome, recording, name))


def apply(
    result: Calibration | File,
    urdf: File,
    xacro_arguments: Mapping[str, str] | None = None,
    *,
    use: Use | None = None,
) -> str:
    """The corrected URDF.

    It raises where `calib apply` exits with 3, and warns where that warns.
    """
    if not isinstance(result, Calibration):
        result = read_result(Path(result), use)
    elif use == "refined":
        if result.refined is None:
            raise InputError("this calibration has no refined partner: give its refined.yaml")
        result = result.refined
    found = applied(result, Urdf(Path(urdf), xacro_arguments))
    if found.unplaced:
        raise InputError(" ".join(found.warnings))
    for warning in found.warnings:
        warnings.warn(warning, stacklevel=2)
    return found.text


def _identified(outcome: Outcome, recording: Recording, name: str) -> Outcome:
    path = getattr(recording, "opened_from", None)
    identity = name, recorded_at(recording), fingerprint([path]) if path else ""
    return replace(outcome, calibration=outcome.calibration.identified(*identity))
