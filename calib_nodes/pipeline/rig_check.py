"""`calib check` on a rig's file: each sensor is measured again, and compared with the saved one."""

from dataclasses import replace
from typing import cast

from calib_nodes.diagnostic import texts
from calib_nodes.errors import InputError
from calib_nodes.methods.evidence import Evidence
from calib_nodes.methods.scene.drift import BODY_MOVES, judge_drift
from calib_nodes.methods.scene.settings import CheckSettings
from calib_nodes.pipeline.check import NOTHING_MEASURED, CameraCheck, Check, judged, shown
from calib_nodes.pipeline.rig import measure_rig
from calib_nodes.pipeline.rig_job import RigJob
from calib_nodes.pipeline.rig_outcome import rig_verdict
from calib_nodes.pipeline.saved_lenses import WithSavedLenses
from calib_nodes.pipeline.settings import Settings
from calib_nodes.recordings.recording import Recording
from calib_nodes.recordings.wheels import WheelPath
from calib_nodes.results.objections import unfinished, with_objections
from calib_nodes.results.rig_rows import between
from calib_nodes.solver.calibration import Calibration, Transform
from calib_nodes.solver.solve import Solution

NOT_RECORDED = "{} was not checked: it is not among the recording's sensors."
NO_WHEELS = "With no wheel odometry, x, y and yaw in {} were not checked."


def check_rig(
    recording: Recording, wheels: WheelPath | None, saved: Calibration, settings: Settings
) -> Check:
    rows, root = {row.source: row for row in saved.transforms}, saved.transforms[0].target
    seen = WithSavedLenses(recording, rows)
    height_m = saved.inputs.get("base_height")
    job = RigJob(saved, float(height_m) if isinstance(height_m, int | float) else None)
    wheels = wheels if wheels and wheels.frame == root else None
    measured = measure_rig(cast(Recording, seen), wheels, job, settings)
    present = {*recording.lidars, *recording.cameras}
    notes = [NOT_RECORDED.format(name) for name in rows if name not in present]
    cameras, lidars, evidence = list[CameraCheck](), list[CameraCheck](), Evidence()
    for sensor, solution in rig_verdict(measured, settings.solver).pairs.items():
        # A lidar is judged in the axes of what it was measured against.
        name, names = sensor.name, (sensor.name, measured.body)
        if sensor.kind == "base":
            name = measured.body
        elif sensor.kind == "lidar":
            names = names[::-1]
            solution = replace(
                solution, estimate=solution.estimate and solution.estimate.inverted()
            )
        if (pair := between(saved, *names)) is None:
            notes.append(f"{name} was not checked: the calibration has no row for it.")
            continue
        checked = _checked(pair, solution, sensor.kind == "camera", settings.check)
        if sensor.kind == "base" and wheels is None and checked.judgement.answer != "off":
            notes.append(NO_WHEELS.format(root))
            continue
        objection = unfinished(saved, rows.get(name, pair))
        checked = replace(checked, judgement=with_objections(checked.judgement, objection))
        (cameras if sensor.kind == "camera" else lidars).append(checked)
        evidence = sum((stage.evidence for stage in sensor.stages), evidence)
        notes += [lens.note] if (lens := seen.lenses.get(name)) and lens.note else []
    if not cameras and not lidars:
        raise InputError(f"nothing in the recording can check this calibration: {notes[0]}")
    outcome = shown(saved, cameras, lidars, [evidence])
    return Check(tuple(cameras), outcome, tuple(lidars), tuple(dict.fromkeys(notes)))


def _checked(
    pair: Transform, solution: Solution, is_camera: bool, settings: CheckSettings
) -> CameraCheck:
    reasons = texts(solution.reasons)
    if solution.estimate is None or solution.overlay is None:
        return CameraCheck(pair, NOTHING_MEASURED, reasons)
    if is_camera:
        judgement = judged(pair.T_target_source, solution.overlay, solution.estimate, settings)
    else:
        judgement = judge_drift(pair.T_target_source, solution.estimate, settings, BODY_MOVES)
    return CameraCheck(pair, judgement, reasons * (judgement.answer == "cannot tell"))
