"""Carries a result into the robot's URDF, and says what changed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from calib_nodes.diagnostic import has
from calib_nodes.errors import InputError
from calib_nodes.geometry.frame_tree import FixedJoint
from calib_nodes.geometry.poses import error_deg_m
from calib_nodes.results.calibration_file import Use
from calib_nodes.results.folder import CALIBRATION, REFINED
from calib_nodes.results.joints import decimals, is_mount, roll_pitch_yaw
from calib_nodes.results.objections import unfinished
from calib_nodes.results.placement import NO_ANGLE, SHARED, Placement, as_fixed, placements
from calib_nodes.results.robot_tf import ASSUMES_LIDAR
from calib_nodes.solver.axis_names import listed
from calib_nodes.solver.calibration import Calibration, Outcome
from calib_nodes.text.urdf import Urdf

URDF, PLACES = "robot.urdf", 8
OTHER_LENS = {
    "given": "These values are for the given intrinsics. If you install a refined lens, add --use "
    "refined.",
    "refined": "These values are for the refined lenses, which the drivers must then publish.",
}


@dataclass(frozen=True)
class Applied:
    # The expanded, corrected URDF.
    text: str
    # In lines of text: each change, and what keeps the URDF from being fully calibrated.
    changes: tuple[str, ...]
    warnings: tuple[str, ...]
    # The sensors that were measured, and for which the URDF has no joint to correct.
    unplaced: tuple[str, ...]


def fixed_joints(urdf: Urdf) -> list[FixedJoint]:
    """Those whose origins are known."""
    return [
        as_fixed(j) for j in urdf.joints if j.kind == "fixed" and j.numbers and j.parent and j.child
    ]


def applied(calibration: Calibration, urdf: Urdf) -> Applied:
    if calibration.verdict == "failed" or not calibration.transforms:
        raise InputError("the calibration failed, so there is nothing to apply: calibrate again")
    placed = placements(calibration, urdf)
    left = [each for each in placed if each.obstacle]
    if len(left) == len(placed):
        raise InputError(
            f"no joint of {urdf.path} could be corrected. {left[0].sensor}: {left[0].obstacle}: "
            "give this robot's description, and a good result"
        )
    warnings = [unfinished(calibration, each.row) for each in placed if not each.obstacle]
    return Applied(
        urdf.text_with_origins(_origins(placed)),
        tuple(_in_words(placed, urdf)),
        (*filter(None, dict.fromkeys(warnings)), *_in_words(left, urdf)),
        tuple(p.sensor for p in left if p.obstacle and not has([p.obstacle], NO_ANGLE, SHARED)),
    )


def with_urdf(outcome: Outcome, urdf: Urdf | None, use: Use | None = None) -> Outcome:
    """With the corrected copy among its files, and each change in words."""
    calibration = outcome.calibration
    if urdf is None or not calibration.transforms:
        return outcome
    used = calibration.refined if use == "refined" and calibration.refined else calibration
    placed, files = placements(used, urdf), dict(outcome.files)
    if urdf.unexpanded:
        heading = f"The xacro could not be expanded ({urdf.unexpanded}). These are its new values:"
    elif origins := _origins(placed):
        result = CALIBRATION if used is calibration else REFINED
        heading = f"{URDF} is {urdf.path}{', expanded,' * urdf.is_xacro} with the transforms of"
        heading, files[URDF] = f"{heading} {result}:", urdf.with_origins(origins)
    else:
        heading = f"No joint of {urdf.path} could be corrected:"
    lines = list(_in_words(placed, urdf))
    if calibration.refined and any(row.refined_lens for row in calibration.refined.transforms):
        lines.append(OTHER_LENS[use or "given"])
    changes = (heading, *(f"  {line}" for line in lines))
    return Outcome(replace(calibration, urdf_changes=changes), outcome.evidence, files)


def origin(joint: FixedJoint) -> tuple[str, str]:
    """Its xyz and its rpy."""
    T = joint.T_parent_child
    return " ".join(decimals(T[:3, 3], PLACES)), " ".join(decimals(roll_pitch_yaw(T), PLACES))


def _origins(placed: Sequence[Placement]) -> dict[str, tuple[str, str]]:
    return {p.joint.child: origin(p.joint) for p in placed if p.joint and not p.obstacle}


def _in_words(placed: Sequence[Placement], urdf: Urdf) -> Iterator[str]:
    for each in placed:
        if each.obstacle and has([each.obstacle], NO_ANGLE):
            yield f"{each.sensor}: {each.obstacle}."
        elif each.obstacle or each.joint is None:
            xyz, rpy = origin(each.measured)
            pose = f'Its pose in {each.measured.parent} is xyz="{xyz}" rpy="{rpy}".'
            yield f"{each.sensor}: {each.obstacle}. {pose}"
        else:
            yield _change(each, each.joint, urdf)
            yield '  <origin xyz="{}" rpy="{}"/>'.format(*origin(each.joint))
    lidars = (p.measured.parent for p in placed if not p.obstacle and not is_mount(p.row))
    yield from map(ASSUMES_LIDAR.format, dict.fromkeys(lidars))


def _change(placed: Placement, joint: FixedJoint, urdf: Urdf) -> str:
    where, step, kept = "the joint", "", ""
    if placed.written:
        source = placed.written.source
        file = f" of {source.file}" * (source.file != urdf.path)
        where = f"joint {placed.written.name}, line {source.line}{file}"
    if placed.before:
        degrees, metres = error_deg_m(joint.T_parent_child, placed.before.T_parent_child)
        step = f", moves by {degrees:.2f}° and {1000 * metres:.1f} mm"
    if placed.row.undetermined:
        kept = (
            f" It keeps its {listed(placed.row.undetermined)}, which the data does not determine."
        )
    return f"{placed.sensor}: {where}, from {joint.parent} to {joint.child}{step}.{kept}"
