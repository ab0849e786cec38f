"""The corrected URDF, read back by another parser."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from calib_nodes.errors import InputError
from calib_nodes.geometry.frame_tree import FixedJoint
from calib_nodes.geometry.poses import R_OPTICAL_FORWARD, pose, rotation_matrix
from calib_nodes.results.urdf_update import with_urdf
from calib_nodes.solver.calibration import Calibration, Outcome, Transform
from calib_nodes.text.urdf import Urdf

from support.calib import assert_close

ROBOT = """<?xml version="1.0"?>
<!-- Größe: <joint name="no"> -->
<robot name="rover">
  <joint name="mast" type="fixed">
    <parent link="base_link"/><child link="mast_link"/><origin xyz="0 0 0.5" rpy="0 0 0.3"/>
  </joint>
  <joint name="top" type="fixed">
    <origin rpy='0 0 0'
            xyz = '0.05 0 0.12' />  <!-- by tape -->
    <parent link="mast_link"/>
    <child link="laser"/>
  </joint>
  <joint name="eye" type="fixed">
    <parent link="laser"/>
    <child link="camera_link"/>
  </joint>
  <transmission name="t"><joint name="top"><origin xyz="9 9 9"/></joint></transmission>
</robot>
"""
OPTICAL = FixedJoint("camera_link", "camera_optical", pose(R_OPTICAL_FORWARD.T, [0, 0.02, 0]))
T_LASER = pose(rotation_matrix([0.01, 0.3, -2.0]), [0.1, 0.2, 0.7])
T_CAMERA = pose(rotation_matrix([-1.2, 1.1, -1.3]), [0.3, 0.0, 0.4])


def updated(tmp_path, content, poses=(T_CAMERA, T_LASER), **keys):
    (tmp_path / "in.urdf").write_bytes(content.encode() if isinstance(content, str) else content)
    rows = tuple(
        Transform("base_link", name, T, measured_against="base_link", **keys)
        for name, T in zip(("camera_optical", "laser"), poses, strict=True)
    )
    outcome = with_urdf(
        Outcome(Calibration("good", (), rows, (OPTICAL,))), Urdf(tmp_path / "in.urdf", None, True)
    )
    return outcome.files.get("robot.urdf"), "\n".join(outcome.calibration.urdf_changes)


def pose_of(link, content):
    for joint in ElementTree.fromstring(content).findall("joint"):
        if joint.find("child").get("link") == link:
            xyz, rpy = ([*map(float, joint.find("origin").get(k).split())] for k in ("xyz", "rpy"))
            T = pose(Rotation.from_euler("ZYX", rpy[::-1]).as_matrix(), xyz)
            return pose_of(joint.find("parent").get("link"), content) @ T
    return np.eye(4)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.floats(-2, 2), min_size=12, max_size=12))
def test_its_joints_give_the_result(tmp_path_factory, numbers):
    camera, laser = (pose(rotation_matrix(n[:3]), n[3:]) for n in (numbers[:6], numbers[6:]))
    content, _ = updated(tmp_path_factory.mktemp("urdf"), ROBOT, (camera, laser))
    assert_close(pose_of("laser", content), laser, 0.001, 1e-5)
    assert_close(pose_of("camera_link", content) @ OPTICAL.T_parent_child, camera, 0.001, 2e-5)


@pytest.mark.parametrize(
    ("encoding", "newline"),
    [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\n"), ("cp1252", "\r\n")],
)
def test_only_the_sensors_origins_change(tmp_path, encoding, newline):
    text = ROBOT.replace("\n", newline)
    content, said = updated(tmp_path, text.encode(encoding))
    new = content.decode(encoding)
    added = re.search(r'\s+<origin xyz="[^"]*" rpy="[^"]*"/>(?=\s+<parent link="laser")', new)[0]
    assert added.startswith(f"{newline}    <")
    assert re.sub("'.*?'", "", new.replace(added, "")) == re.sub("'.*?'", "", text)
    assert "joint top, line 7" in said and "joint eye, line 13" in said and "joint mast" not in said


def test_what_was_not_measured_is_not_written(tmp_path):
    content, said = updated(tmp_path, ROBOT, undetermined=("tz",))
    assert (
        np.allclose(pose_of("laser", content)[:3, 3], [0.1, 0.2, 0.62], atol=1e-5)
        and "keeps its tz" in said
    )
    content, said = updated(tmp_path, ROBOT, undetermined=("rz",))
    assert content is None and "left as it is" in said


def test_a_sensor_behind_a_moving_joint_is_left(tmp_path):
    content, said = updated(
        tmp_path, ROBOT.replace('"mast" type="fixed"', '"mast" type="revolute"')
    )
    assert content is None and "the joint mast moves" in said


def test_a_xacro_that_cannot_be_expanded_gets_its_values_in_words(tmp_path):
    plain = updated(tmp_path, ROBOT)[1]
    content, said = updated(tmp_path, ROBOT.replace("0.05 0 0.12", "${ahead} 0 0.12"))
    assert content is None and "xacro" in said and "joint top, line 7" in said
    assert re.findall("<origin.*", said) == re.findall("<origin.*", plain)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (" ", "is empty"),
        ("<sdf/>", "not a <robot>"),
        (ROBOT[:-12], "line 17"),
        (ROBOT.replace("0 0 0.5", "0 0,5"), "origin of mast"),
        ('<!DOCTYPE robot [<!ENTITY a "b">]><robot/>', "entities"),
        pytest.param("<robot>" + "<a>" * 100_000, "limit of 32 levels", id="deep"),
        pytest.param(ROBOT + " " * (4 << 20), "limit of 4 MB", id="large"),
    ],
)
def test_a_file_that_is_no_urdf_is_refused_by_its_fault(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        updated(tmp_path, text)
