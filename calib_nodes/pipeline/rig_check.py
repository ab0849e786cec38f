"""`calib check` on a rig's file: each sensor is measured again, and compared with the saved one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from calib_nodes.diagnostic import has
from calib_nodes.errors import InputError
from calib_nodes.methods.boards.printed import PrintedTarget
from calib_nodes.methods.evidence import Evidence
from calib_nodes.methods.scene.drift import BODY_MOVES, judge_drift
from calib_nodes.methods.scene.settings import CheckSettings
from calib_nodes.pipeline.check import (
    NOTHING_MEASURED,
    CameraCheck,
    Check,
    judged,
    shown,
    with_reasons,
)
from calib_nodes.pipeline.level_check import judge_level_row
from calib_nodes.pipeline.rig import measure_rig
from calib_nodes.pipeline.rig_job import ON_THE_FLOOR, RigJob
from calib_nodes.pipeline.rig_kinds import completed
from calib_nodes.pipeline.rig_outcome import rig_verdict
from calib_nodes.pipeline.saved_lenses import WithSavedLenses
from calib_nodes.pipeline.settings import Settings
from calib_nodes.recordings.recording import Recording, imus_of, scanners_of
from calib_nodes.recordings.wheels import WheelPath
from calib_nodes.results.objections import FROM_TF, unfinished, with_objections
from calib_nodes.results.rig_rows import between
from calib_nodes.rig.estimate import AXES, STATE_SIZE
from calib_nodes.solver.calibration import Calibration, Kind, Transform
from calib_nodes.solver.solve import Solution

NOT_RECORDED = "{} was not checked: it is not among the recording's sensors."
HEIGHT_UNCHECKED = (
    "The height of {} was not checked, as TF has no base_footprint: it is right if {} lies "
    "{:.0f} mm over the floor. Give --base-height to check it."
)
NO_WHEELS = "With no wheel odometry, x, y and yaw in {} were not checked."


def check_rig(
    recording: Recording,
    wheels: WheelPath | None,
    saved: Calibration,
    settings: Settings,
    job: RigJob | None = None,
    targets: Sequence[PrintedTarget] = (),
) -> Check:
    """By default, the saved rows are the measurement's first guess."""
    # A file that was written by hand, or made from TF, does not say what each sensor is.
    kinds: dict[str, Kind] = dict.fromkeys(scanners_of(recording), "scanner")
    kinds |= dict.fromkeys(imus_of(recording), "imu")
    rows = {r.source: replace(r, kind=kinds.get(r.source, r.kind)) for r in saved.transforms}
    root = saved.transforms[0].target
    seen, is_tf = WithSavedLenses(recording, rows), has(saved.diagnostics, FROM_TF)
    height_m = saved.inputs.get("base_height")
    job = job or RigJob(saved, float(height_m) if isinstance(height_m, int | float) else None)
    wheels = wheels if wheels and wheels.frame == root else None
    measured = measure_rig(cast(Recording, seen), wheels, replace(job, targets=targets), settings)
    present = {*recording.lidars, *recording.cameras, *imus_of(recording)}
    notes = [NOT_RECORDED.format(name) for name in rows if name not in present]
    cameras, lidars, imus = list[CameraCheck](), list[CameraCheck](), list[CameraCheck]()
    verdict, evidence = rig_verdict(measured, settings.solver), Evidence()
    fresh = completed(verdict.calibration(), measured, verdict.pairs)
    for sensor, solution in verdict.pairs.items():
        # A lidar is judged in the axes of what it was measured against.
        name, names = sensor.name, (sensor.name, measured.body)
        if sensor.kind == "base":
            name = measured.body
        elif sensor.kind != "camera":
            names = names[::-1]
            solution = replace(
                solution, estimate=solution.estimate and solution.estimate.inverted()
            )
        if (pair := between(saved, *names)) is None:
            lacks = "no static TF joins it" if is_tf else "the calibration has no row for it"
            notes.append(f"{name} was not checked: {lacks}.")
            continue
        row, is_camera = rows.get(name), sensor.kind == "camera"
        is_level = row is not None and bool(row.kind or measured.body in kinds)
        if row is not None and is_level:
            judgement = judge_level_row(row, fresh, settings)
            checked = with_reasons(pair if is_camera else row, judgement, solution)
        else:
            checked = _checked(pair, solution, is_camera, settings.check)
        if sensor.kind == "base":
            if is_tf and has(solution.reasons, ON_THE_FLOOR) and not is_level:
                checked = _but_for_height(checked, solution, settings.check, notes)
            if left_out := _base_left_out(checked, wheels is not None, is_tf):
                notes.append(left_out)
                continue
        objection = unfinished(saved, rows.get(name, pair))
        checked = replace(checked, judgement=with_objections(checked.judgement, objection))
        (cameras if is_camera else imus if sensor.kind == "imu" else lidars).append(checked)
        evidence = sum((stage.evidence for stage in sensor.stages), evidence)
        notes += [lens.note] if (lens := seen.lenses.get(name)) and lens.note else []
    if not (cameras or lidars or imus):
        raise InputError(f"nothing in the recording can check this calibration: {notes[0]}")
    outcome = shown(saved, cameras, [*lidars, *imus], [evidence])
    return Check(tuple(cameras), outcome, tuple(lidars), tuple(dict.fromkeys(notes)), tuple(imus))


def _checked(
    pair: Transform, solution: Solution, is_camera: bool, settings: CheckSettings
) -> CameraCheck:
    if solution.estimate is None or solution.overlay is None:
        judgement = NOTHING_MEASURED
    elif is_camera:
        judgement = judged(pair.T_target_source, solution.overlay, solution.estimate, settings)
    else:
        judgement = judge_drift(pair.T_target_source, solution.estimate, settings, BODY_MOVES)
    return with_reasons(pair, judgement, solution)


def _but_for_height(
    checked: CameraCheck, solution: Solution, settings: CheckSettings, notes: list[str]
) -> CameraCheck:
    """Judges every axis but the height, as TF does not say if the base's frame is on the floor."""
    if solution.estimate is None:
        return checked
    saved, step = checked.saved, np.zeros(STATE_SIZE)
    above_m = solution.estimate.T_target_source[2, 3] - saved.T_target_source[2, 3]
    step[AXES.index("tz")] = -above_m
    notes.append(HEIGHT_UNCHECKED.format(saved.source, saved.target, 1000 * above_m))
    return _checked(
        saved, replace(solution, estimate=solution.estimate.moved(step)), False, settings
    )


def _base_left_out(checked: CameraCheck, has_wheels: bool, is_tf: bool) -> str:
    """Why the main lidar's pose in the base does not count towards the answer, if it does not."""
    saved, judgement = checked.saved, checked.judgement
    if judgement.answer != "off" and not has_wheels:
        return NO_WHEELS.format(saved.target)
    if judgement.answer == "cannot tell" and is_tf:
        return f"{saved.source} was not judged in {saved.target}. {judgement.sentence}"
    return ""
