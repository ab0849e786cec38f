"""A result's rows as TF joints, and a joint as text to paste."""

import re
import shlex
import warnings
from collections.abc import Iterable
from xml.sax.saxutils import escape

from scipy.spatial.transform import Rotation

from calib_nodes.arrays import Array
from calib_nodes.geometry.frame_tree import Attachment, FixedJoint, attach
from calib_nodes.geometry.poses import quaternion
from calib_nodes.solver.calibration import Calibration, Transform

MOUNT_STAGES = {"spin", "boresight"}
DECIMALS = 9


def is_mount(row: Transform) -> bool:
    """Whether the target is a rotor, a vehicle's body or a rig's frame, and not a camera."""
    return bool(row.measured_against or MOUNT_STAGES & set(row.stages))


def measured_joint(row: Transform) -> FixedJoint:
    """A camera hangs from the lidar, and a lidar from its mount."""
    joint = FixedJoint(row.target, row.source, row.T_target_source)
    return joint if is_mount(row) else joint.inverted()


def attachments(calibration: Calibration) -> list[Attachment]:
    """What to publish for each row, beside `calibration.tf_tree`."""
    return attach(calibration.tf_tree, [measured_joint(row) for row in calibration.transforms])


def roll_pitch_yaw(T: Array) -> Array:
    """Radians about the fixed axes x, y, z, in that order: the convention of URDF and tf2."""
    with warnings.catch_warnings():
        # At a pitch of 90° any split between roll and yaw is right, and scipy picks one.
        warnings.simplefilter("ignore", UserWarning)
        return Rotation.from_matrix(T[:3, :3].copy()).as_euler("xyz")


def publisher_command(joint: FixedJoint) -> str:
    return "ros2 run tf2_ros static_transform_publisher " + _publisher_arguments(joint)


def launch_line(joint: FixedJoint) -> str:
    """For an XML launch file, which expands $(...) and then splits `args` as a shell would."""
    arguments = _publisher_arguments(joint).replace("\\", "\\\\").replace("$", "\\$")
    return f'<node pkg="tf2_ros" exec="static_transform_publisher" args="{xml_text(arguments)}"/>'


def urdf_joint(joint: FixedJoint, places: int = DECIMALS) -> str:
    xyz = " ".join(decimals(joint.T_parent_child[:3, 3], places))
    rpy = " ".join(decimals(roll_pitch_yaw(joint.T_parent_child), places))
    return (
        f'<joint name="{xml_text(joint.child)}_joint" type="fixed">\n'
        f'  <parent link="{xml_text(joint.parent)}"/>\n'
        f'  <child link="{xml_text(joint.child)}"/>\n'
        f'  <origin xyz="{xyz}" rpy="{rpy}"/>\n'
        "</joint>"
    )


def decimals(values: Iterable[float], places: int = DECIMALS) -> list[str]:
    return [f"{round(value, places) + 0.0:.{places}f}" for value in values]


def printable(text: str) -> str:
    """Control characters would drive a terminal or end a comment, and XML has no form for them."""
    return re.sub("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]", "\ufffd", text)


def _publisher_arguments(joint: FixedJoint) -> str:
    T = joint.T_parent_child
    values = decimals([*T[:3, 3], *quaternion(T[:3, :3])], 6)
    names = ("x", "y", "z", "qx", "qy", "qz", "qw", "frame-id", "child-frame-id")
    values += [shlex.quote(printable(frame)) for frame in (joint.parent, joint.child)]
    return " ".join(f"--{name} {value}" for name, value in zip(names, values, strict=True))


def xml_text(text: str) -> str:
    return escape(printable(text), {'"': "&quot;"})
