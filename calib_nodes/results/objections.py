"""Why a saved calibration is unfit for a robot, however well its numbers overlay."""

from dataclasses import replace

from calib_nodes.diagnostic import Diagnostic, has
from calib_nodes.methods.scene.drift import Judgement
from calib_nodes.results.calibration_file import NO_VERDICT
from calib_nodes.solver.calibration import Calibration, Transform

FROM_TF = Diagnostic("from_tf", "This is the robot's own static TF.")
# What a file that names no frames is read as.
UNNAMED = ("camera", "lidar")


def unfinished(calibration: Calibration, row: Transform) -> str:
    """Empty for a usable result, and for numbers that never had a verdict."""
    if calibration.is_usable or (_is_unjudged(calibration) and not row.undetermined):
        return ""
    axes = f" ({', '.join(row.undetermined)} never measured)" * bool(row.undetermined)
    return f"The calibration is {calibration.verdict}{axes}: calibrate again until it is good."


def misnamed(calibration: Calibration, row: Transform, camera: str, lidar: str) -> str:
    named = (row.target.lstrip("/"), row.source.lstrip("/"))
    if named == (camera, lidar) or (named == UNNAMED and _is_unjudged(calibration)):
        return ""
    return (
        f"The calibration joins {named[0]} and {named[1]}, but the sensors' frames are {camera} "
        f"and {lidar}: if it is this robot's, set its `target` and `source` to those."
    )


def with_objections(judgement: Judgement, *objections: str) -> Judgement:
    """An objection turns `holds` into `cannot tell`, and leaves `off` as it is."""
    said = " ".join(filter(None, objections))
    if said and judgement.answer == "holds":
        return replace(
            judgement, answer="cannot tell", sentence=f"No axis was measured to be off. {said}"
        )
    return replace(judgement, sentence=f"{judgement.sentence} {said}".strip())


def _is_unjudged(calibration: Calibration) -> bool:
    return has(calibration.diagnostics, NO_VERDICT, FROM_TF)
