"""Other tools' formats. Each says which frames it joins, and which way."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from calib_nodes.results import joints
from calib_nodes.results.calibration_file import yaml_text
from calib_nodes.results.export_joint import Export, commented
from calib_nodes.results.fields import rounded
from calib_nodes.results.projection_formats import kalibr, kitti, opencv

ANGLES = "Angles are radians about the fixed axes x, y, z, in that order."
# These hang frames in a tree. The others project a lidar's points into a camera.
TREE_FORMATS = ("tf", "urdf", "autoware")


def _tf(exports: Sequence[Export]) -> str:
    return "".join(commented(e.notes) + joints.publisher_command(e.joint) + "\n" for e in exports)


def _urdf(exports: Sequence[Export]) -> str:
    def comment(export: Export) -> str:
        text = re.sub("-(?=-)", "- ", " ".join([*export.notes, ANGLES]))
        return f"<!-- {joints.xml_text(text)} -->"

    return "".join(f"{comment(e)}\n{joints.urdf_joint(e.joint)}\n" for e in exports)


def _autoware(exports: Sequence[Export]) -> str:
    """As sensor_kit_calibration.yaml."""
    parents: dict[str, dict[str, Any]] = {}
    for joint in (export.joint for export in exports):
        values = rounded(
            np.append(joint.T_parent_child[:3, 3], joints.roll_pitch_yaw(joint.T_parent_child))
        )
        names = ("x", "y", "z", "roll", "pitch", "yaw")
        parents.setdefault(joint.parent, {})[joint.child] = dict(zip(names, values, strict=True))
    return commented([*(n for e in exports for n in e.notes), ANGLES]) + yaml_text(parents)


FORMATS: dict[str, Callable[[Sequence[Export]], str]] = {
    "tf": _tf,
    "urdf": _urdf,
    "kitti": kitti,
    "kalibr": kalibr,
    "autoware": _autoware,
    "opencv": opencv,
}
