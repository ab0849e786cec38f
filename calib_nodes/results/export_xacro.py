"""The corrected origins, as a YAML for a xacro's `xacro.load_yaml`."""

from dataclasses import replace
from typing import Any

from calib_nodes.results.calibration_file import yaml_text
from calib_nodes.results.export_formats import ANGLES
from calib_nodes.results.export_joint import commented
from calib_nodes.results.export_options import ExportOptions
from calib_nodes.results.joints import attachments, is_mount
from calib_nodes.results.messages import undetermined_in_words
from calib_nodes.results.placement import placements
from calib_nodes.results.robot_tf import ASSUMES_LIDAR
from calib_nodes.results.urdf_update import origin
from calib_nodes.solver.calibration import Calibration

USAGE = (
    "Each key is a joint's child link. Its value is the joint's origin: that link's pose in "
    "`parent`, in metres.",
    ANGLES,
    '<xacro:property name="origins" value="${xacro.load_yaml(\'THIS_FILE\')}"/>',
    "<origin xyz=\"${origins['LINK'].xyz}\" rpy=\"${origins['LINK'].rpy}\"/>",
)
NUMBERS = ("x", "y", "z", "roll", "pitch", "yaw")


def xacro_origins(calibration: Calibration, options: ExportOptions) -> str:
    """An uncorrected sensor gets an entry too, so that one xacro loads every robot's file."""
    entries: dict[str, Any] = {}
    notes = list(USAGE)
    placed = placements(calibration, options.urdf)
    loose = [each.row for each in placed if each.joint is None]
    bridges = attachments(replace(calibration, transforms=tuple(loose)))
    for each in placed:
        row, joint = each.row, each.joint
        if joint is None and (bridge := bridges[loose.index(row)]).corrected is None:
            joint = bridge.published
            notes.append(f"{each.sensor}: {each.obstacle}, so this is a new joint.")
            notes.append(undetermined_in_words(row))
        elif each.obstacle:
            notes.append(f"Not measured: the joint of {each.sensor}: {each.obstacle}.")
        elif row.undetermined:
            axes = f"{', '.join(row.undetermined)} of {each.sensor}, in the axes of {row.target}"
            notes.append(f"Not measured: {axes}. They keep the values of the robot's TF or URDF.")
        if joint is None:
            continue
        if each.joint and not is_mount(row):
            notes.append(ASSUMES_LIDAR.format(each.measured.parent))
        xyz, rpy = origin(joint)
        numbers = dict(zip(NUMBERS, map(float, f"{xyz} {rpy}".split()), strict=True))
        entries.setdefault(
            joint.child,
            {"parent": joint.parent, "sensor": each.sensor, "xyz": xyz, "rpy": rpy, **numbers},
        )
    return commented([note for note in dict.fromkeys(notes) if note]) + yaml_text(entries)
