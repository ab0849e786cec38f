"""A robot's xacro with a vendor's macro in it, and an independent reader of URDF."""

from xml.etree import ElementTree

import numpy as np
from transforms3d.affines import compose
from transforms3d.euler import euler2mat

from calib_nodes.geometry.frame_tree import FixedJoint
from calib_nodes.geometry.poses import R_OPTICAL_FORWARD, perturb, pose
from calib_nodes.results.calibration_file import calibration_text
from calib_nodes.solver.calibration import Calibration, Transform

XMLNS = 'xmlns:xacro="http://www.ros.org/wiki/xacro"'
VENDOR = f"""<robot {XMLNS}>
  <xacro:macro name="depth_camera" params="name parent *origin">
    <xacro:property name="ahead" value="0.0106"/>
    <joint name="${{name}}_joint" type="fixed">
      <xacro:insert_block name="origin"/>
      <parent link="${{parent}}"/><child link="${{name}}_bottom_screw_frame"/>
    </joint>
    <link name="${{name}}_bottom_screw_frame"/>
    <joint name="${{name}}_link_joint" type="fixed">
      <origin xyz="${{ahead}} 0.0175 0.0125" rpy="0 0 0"/>
      <parent link="${{name}}_bottom_screw_frame"/><child link="${{name}}_link"/>
    </joint>
    <link name="${{name}}_link"/>
  </xacro:macro>
</robot>
"""
CAMERA_ORIGIN = '<origin xyz="0.3 0 ${height / 2}" rpy="0 ${radians(10)} 0"/>'
LIDAR_ORIGIN = '<origin xyz="0 0 0.1"/>'
ROBOT = f"""<?xml version="1.0"?>
<robot name="rover" {XMLNS}>
  <xacro:arg name="mast" default="0.5"/>
  <xacro:property name="height" value="$(arg mast)"/>
  <xacro:include filename="$(find vendor)/urdf/camera.xacro"/>
  <xacro:macro name="part" params="name parent kind:=fixed *origin">
    <link name="${{name}}"/>
    <joint name="${{name}}_joint" type="${{kind}}">
      <parent link="${{parent}}"/><child link="${{name}}"/><xacro:insert_block name="origin"/>
    </joint>
  </xacro:macro>
  <link name="base_link"/>
  <xacro:part name="mast" parent="base_link">
    <origin xyz="0 0 ${{height}}" rpy="0 0 0.3"/></xacro:part>
  <xacro:part name="laser" parent="mast">{LIDAR_ORIGIN}</xacro:part>
  <xacro:part name="imu_link" parent="base_link">
    <origin xyz="-0.1 0.05 0.1" rpy="0.4 0.2 ${{pi / 2}}"/></xacro:part>
  <xacro:part name="left_wheel" parent="base_link" kind="continuous">
    <origin xyz="0 0.2 0"/></xacro:part>
  <xacro:part name="right_wheel" parent="base_link" kind="continuous">
    <origin xyz="0 -0.2 0"/></xacro:part>
  <xacro:depth_camera name="camera" parent="base_link">
    {CAMERA_ORIGIN}
  </xacro:depth_camera>
</robot>
"""
CAMERA = "camera_color_optical_frame"
# What the camera's driver publishes.
OPTICAL = FixedJoint("camera_link", CAMERA, pose(R_OPTICAL_FORWARD.T, [0, 0.015, 0]))


def _joint(parent, child, xyz, rpy=(0, 0, 0)):
    return FixedJoint(parent, child, compose(xyz, euler2mat(*rpy, "sxyz"), np.ones(3)))


TF = (
    _joint("base_link", "mast", (0, 0, 0.5), (0, 0, 0.3)),
    _joint("mast", "laser", (0, 0, 0.1)),
    _joint("base_link", "imu_link", (-0.1, 0.05, 0.1), (0.4, 0.2, np.pi / 2)),
    _joint("base_link", "camera_bottom_screw_frame", (0.3, 0, 0.25), (0, np.radians(10), 0)),
    _joint("camera_bottom_screw_frame", "camera_link", (0.0106, 0.0175, 0.0125)),
    OPTICAL,
)


def pose_in(joints, link):
    """In the root's frame."""
    above = {joint.child: joint for joint in joints}.get(link)
    return np.eye(4) if above is None else pose_in(joints, above.parent) @ above.T_parent_child


def joints_of(text):
    """With the driver's."""
    return [OPTICAL] + [
        _joint(
            joint.find("parent").get("link"),
            joint.find("child").get("link"),
            *([*map(float, joint.find("origin").get(k, "0 0 0").split())] for k in ("xyz", "rpy")),
        )
        for joint in ElementTree.fromstring(text).findall("joint")
    ]


def workspace(folder, robot=ROBOT, vendor=VENDOR):
    """Returns the robot's xacro, in one of two packages."""
    for package, name, text in (("vendor", "camera", vendor), ("rover", "robot", robot)):
        (folder / "src" / package / "urdf").mkdir(parents=True, exist_ok=True)
        (folder / "src" / package / "package.xml").write_text(f"<name>{package}</name>")
        file = folder / "src" / package / "urdf" / f"{name}.xacro"
        file.write_bytes(text.encode() if isinstance(text, str) else text)
    return file


def in_units(deg_mm):
    return np.concatenate([np.radians(deg_mm[:3]), np.divide(deg_mm[3:], 1000)])


def rig_result(laser=(0,) * 6, camera=(0,) * 6, name="", **camera_keys):
    """Each sensor is off the drawing by these degrees and millimetres."""
    rows = [
        Transform(
            "base_link",
            frame,
            perturb(pose_in(TF, frame), in_units(off)),
            **{"sigma_deg": (0.02,) * 3, "sigma_m": (0.002,) * 3, **keys},
        )
        for frame, off, keys in (
            ("laser", laser, {"measured_against": "base_link", "time_offset_s": 0.004}),
            (CAMERA, camera, {"measured_against": "laser", "time_offset_s": -0.026, **camera_keys}),
        )
    ]
    verdict = "partial" if rows[1].undetermined else "good"
    return Calibration(verdict, (), tuple(rows), TF, name=name)


def written(path, calibration):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(calibration_text(calibration), "utf-8")
    return path
