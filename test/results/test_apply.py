"""A result goes into a xacro, by `apply` or by a YAML that it loads."""

from dataclasses import replace
from itertools import pairwise
from xml.etree import ElementTree

import numpy as np
import pytest
import xacro
import yaml

from calib_nodes.geometry.frame_tree import FixedJoint, FrameTree, own_body
from calib_nodes.geometry.poses import invert
from calib_nodes.results.exports import export
from calib_nodes.results.robot_tf import compare_with_tf
from calib_nodes.results.urdf_update import with_urdf
from calib_nodes.solver.calibration import Calibration, Outcome, Transform
from calib_nodes.text.urdf import Urdf

from support.calib import calib, refusal
from support.descriptions import (
    CAMERA,
    CAMERA_ORIGIN,
    LIDAR_ORIGIN,
    OPTICAL,
    ROBOT,
    TF,
    VENDOR,
    XMLNS,
    joints_of,
    pose_in,
    rig_result,
    workspace,
    written,
)

RESULT = rig_result((1, -2, 3, 10, 20, -30), (-2, 1, 0.5, -15, 5, 25))
LASER, EYE = (row.T_target_source for row in RESULT.transforms)
PAIR = Calibration("good", (), (Transform(CAMERA, "laser", invert(EYE) @ LASER),), TF)


@pytest.fixture
def apply(tmp_path, capsys):
    def run(result, *words, code=0, **files):
        file = written(tmp_path / "result/calibration.yaml", result)
        assert calib("apply", file.parent, "--urdf", workspace(tmp_path, **files), *words) == code
        return capsys.readouterr()

    return run


def moved(joints):
    drawn = {joint.child: joint.T_parent_child for joint in TF}
    return {
        j.child
        for j in joints
        if not np.allclose(j.T_parent_child, drawn.get(j.child, j.T_parent_child))
    }


def assert_places(text, laser=LASER, eye=EYE):
    for link, T in (("laser", laser), (CAMERA, eye)):
        assert np.allclose(pose_in(joints_of(text), link), T, rtol=0, atol=1e-7)


@pytest.mark.parametrize("tf_tree", [TF, (OPTICAL,)])
def test_the_users_own_joints_take_the_result(apply, tf_tree):
    printed = apply(replace(RESULT, tf_tree=tf_tree))
    assert_places(printed.out)
    assert moved(joints_of(printed.out)) == {"laser", "camera_bottom_screw_frame"}
    assert printed.err == "" and "xacro" not in printed.out


@pytest.mark.parametrize("inner", ["${name}_mount", "tripod_link"])
def test_a_vendors_joint_is_known_by_its_macro_whatever_its_name(apply, inner):
    vendor = VENDOR.replace("${name}_bottom_screw_frame", inner)
    text = apply(replace(RESULT, tf_tree=(OPTICAL,)), vendor=vendor).out
    assert_places(text)
    assert "camera_link" not in moved(joints_of(text))


@pytest.mark.parametrize(
    ("chain", "body"),
    [
        ("camera_optical camera_link camera_bottom_screw_frame plate", 2),
        ("camera_optical camera_link camera_mast_link", 1),
        ("velodyne velodyne_base_link roof", 1),
        ("r1/cam_optical r1/cam_link r1/top_link", 1),
    ],
)
def test_on_tf_alone_the_body_is_known_by_its_name(chain, body):
    frames = [*chain.split(), "base_link"]
    tree = FrameTree(FixedJoint(a, b, np.eye(4)) for b, a in pairwise(frames))
    assert own_body(tree, frames[0], frames[:-1]) == frames[body]


def test_one_camera_moves_and_its_lidar_is_assumed_right(apply):
    drawn = pose_in(TF, "laser")
    assert_places(apply(PAIR).out, drawn, drawn @ invert(LASER) @ EYE)
    (comparison,) = compare_with_tf(PAIR)
    assert comparison.correction.child == "camera_bottom_screw_frame"
    assert "assumes that the joint of the lidar, laser, is right" in comparison.sentence


def test_arguments_reach_the_xacro_and_a_robots_prefix_is_dropped(apply):
    rows = tuple(
        replace(r, target="r7/base_link", source=f"r7/{r.source}") for r in RESULT.transforms
    )
    tf_tree = (FixedJoint("r7/camera_link", f"r7/{CAMERA}", OPTICAL.T_parent_child),)
    text = apply(replace(RESULT, transforms=rows, tf_tree=tf_tree), "mast:=0.8").out
    assert_places(text)
    assert pose_in(joints_of(text), "mast")[2, 3] == 0.8


def test_the_yaml_gives_the_same_robot_through_xacro_itself(tmp_path):
    (tmp_path / "origins.yaml").write_text(
        export(replace(RESULT, name="a\n#: ${b}"), "xacro"), "utf-8"
    )
    (tmp_path / "camera.xacro").write_text(VENDOR)
    robot = ROBOT.replace("$(find vendor)/urdf/", "").replace(
        '<link name="base_link"/>',
        """<xacro:property name="o" value="${xacro.load_yaml('origins.yaml')}"/>""",
    )
    for link, origin in (("laser", LIDAR_ORIGIN), ("camera_bottom_screw_frame", CAMERA_ORIGIN)):
        robot = robot.replace(
            origin, f"""<origin xyz="${{o.{link}.xyz}}" rpy="${{o.{link}.rpy}}"/>"""
        )
    (tmp_path / "robot.xacro").write_text(robot)
    assert_places(xacro.process_file(str(tmp_path / "robot.xacro")).toxml())


def test_with_no_tf_the_yaml_has_each_sensor_in_the_base():
    entry = yaml.safe_load(export(replace(RESULT, tf_tree=()), "xacro"))["laser"]
    assert entry["parent"] == "base_link"
    assert np.allclose([entry[axis] for axis in "xyz"], LASER[:3, 3])


def test_the_refined_result_is_used_on_request(apply, tmp_path, capsys):
    given = rig_result(camera=(0, 3, 0, 0, 0, 0))
    folder, robot = written(tmp_path / "result/calibration.yaml", given), workspace(tmp_path)
    assert "refined.yaml" in refusal(capsys, "apply", folder, "--urdf", robot, "--use", "refined")
    written(tmp_path / "result/refined.yaml", RESULT)
    assert_places(apply(given, "--use", "refined").out)
    outcome = with_urdf(Outcome(replace(given, refined=RESULT)), Urdf(robot), "refined")
    assert_places(outcome.files["robot.urdf"])
    assert "joint camera_joint, line 23" in " ".join(outcome.calibration.urdf_changes)


def test_what_is_not_calibrated_is_warned_of(apply):
    printed = apply(rig_result(camera=(0, 0, 1, 0, 0, 90), undetermined=("tz",)))
    assert pose_in(joints_of(printed.out), CAMERA)[2, 3] == pytest.approx(pose_in(TF, CAMERA)[2, 3])
    assert "tz never measured" in printed.err
    printed = apply(replace(RESULT, tf_tree=()), code=3)
    assert f"{CAMERA}: neither the file nor" in printed.err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_names_stay_text_in_any_encoding(apply, encoding):
    robot = ROBOT.replace('"rover"', '"Größe &lt;&amp;&quot; $${x}"').replace("\n", "\r\n")
    text = apply(RESULT, robot=robot.encode(encoding), vendor=f"\n{VENDOR}".encode(encoding)).out
    assert ElementTree.fromstring(text).get("name") == 'Größe <&" ${x}'
    assert_places(text)


BOMB = "".join(
    f'<xacro:macro name="m{n + 1}">{f"<xacro:m{n}/>" * 10}</xacro:macro>' for n in range(9)
)


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("robot", "height / 2", "hieght / 2", "robot.xacro, line 23: name 'hieght'"),
        ("robot", "height / 2", "1 / 0", "robot.xacro, line 23: division"),
        ("robot", "0.3 0 $", "0.3 $", "robot.xacro, line 23: the origin of camera_joint"),
        ("robot", "find vendor", "find other", "line 5: there is no package other"),
        ("robot", "camera.xacro", "gone.xacro", "line 5: there is no file"),
        ("robot", "arg mast", "arg tower", "add tower:=VALUE"),
        ("robot", 'name="camera" ', "", "line 22: Undefined parameters"),
        ("robot", XMLNS, "", "line 3: unbound prefix: declare"),
        ("vendor", "</joint>", "", "camera.xacro, line 14: mismatched tag"),
        ("vendor", "${ahead}", "${behind}", "camera.xacro, line 10: name 'behind'"),
        ("vendor", "</robot>", '<xacro:include filename="camera.xacro"/></robot>', "without end"),
        pytest.param(
            "vendor",
            "</robot>",
            f'<xacro:macro name="m0"><a>{"<b/>" * 500}</a></xacro:macro>{BOMB}<xacro:m9/></robot>',
            "expands to over",
            id="bomb",
        ),
    ],
)
def test_a_broken_xacro_is_refused_by_its_place(
    tmp_path, capsys, monkeypatch, file, old, new, words
):
    monkeypatch.setattr("calib_nodes.text.xacro_files.MAX_ELEMENTS", 10_000)
    broken = {"robot": ROBOT, "vendor": VENDOR}[file].replace(old, new, 1)
    robot, result = workspace(tmp_path, **{file: broken}), written(tmp_path / "c.yaml", RESULT)
    assert words in refusal(capsys, "apply", result, "--urdf", robot)
