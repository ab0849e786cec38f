"""A robot's lidars against its own TF, the Python API, and what a result says of its origin."""

import shutil
import subprocess
import sys

import numpy as np
import pytest

import calib_nodes
from calib_nodes.geometry.frame_tree import FixedJoint
from calib_nodes.geometry.poses import perturb
from calib_nodes.recordings.bag_recording import BagRecording
from calib_nodes.recordings.identity import date_of, fingerprint
from calib_nodes.simulation.bag import write_bag
from calib_nodes.simulation.robot import simulate_robot

from support.calib import calib, refusal, saved
from support.descriptions import in_units, joints_of, pose_in, rig_result, workspace, written

ROBOT = simulate_robot(3, cameras=())
NAME = "<Größe> & 'no: 7' #"


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    return write_bag(ROBOT, tmp_path_factory.mktemp("fleet") / "bag", ROBOT.wheels())


def test_check_finds_a_lidar_that_is_off_in_the_base(bag, tmp_path, capsys, monkeypatch):
    """Both lidars are on one plate, which is turned, and whose height TF does not give."""
    T_plate = perturb(np.eye(4), in_units([0, 0, 2, 0, 0, -80]))
    joints = [FixedJoint("base_link", n, T_plate @ ROBOT.T_base_sensor(n)) for n in ROBOT.lidars]
    monkeypatch.setattr(BagRecording, "tf_tree", joints)
    assert calib("check", bag, "--out", tmp_path, "--name", NAME) == 4
    found = saved(tmp_path, "check.yaml")
    assert [(row["target"], row["answer"], row["off_axes"]) for row in found["lidars"]] == [
        ("base_link", "off", ["rz"]),
        ("lidar", "holds", []),
    ]
    assert found["lidars"][0]["error_deg"][2] == pytest.approx(2.0, abs=0.15)
    assert found["name"] == NAME and "height of lidar was not checked" in capsys.readouterr().out


def test_python_takes_a_bag_to_a_corrected_robot(bag, tmp_path):
    joints = "".join(
        f'<joint name="{n}" type="fixed"><parent link="base_link"/><child link="{n}"/></joint>'
        for n in ROBOT.lidars
    )
    (urdf := tmp_path / "robot.urdf").write_text(f'<robot name="r">{joints}</robot>')
    outcome = calib_nodes.calibrate_rig(calib_nodes.open_rig(bag), name=NAME)
    calib_nodes.save(outcome, tmp_path / "out")
    for file in ("calibration.yaml", "refined.yaml"):
        found = calib_nodes.read_calibration(tmp_path / "out" / file)
        assert (found.name, found.fingerprint) == (NAME, fingerprint([bag]))
        assert found.recorded_at == "2023-11-14T22:13:20Z"
    assert calib_nodes.diff(urdf, outcome.calibration).answer == "off"
    urdf.write_text(calib_nodes.apply(tmp_path / "out", urdf))
    assert calib_nodes.diff(urdf, outcome.calibration).answer == "holds"
    T = pose_in(joints_of(urdf.read_text()), "lidar_rear")
    assert np.allclose(T, ROBOT.T_base_sensor("lidar_rear"), atol=0.02)


def test_a_fingerprint_follows_the_content_alone(tmp_path):
    (tmp_path / "a").mkdir()
    (tmp_path / "a/1.pcd").write_bytes(bytes(200_000))
    first = fingerprint([tmp_path / "a"])
    copy = shutil.copytree(tmp_path / "a", tmp_path / "b")
    (copy / "out").mkdir()
    (copy / "out/report.html").write_text("A result that was saved inside its input.")
    assert fingerprint([copy]) == first
    (copy / "1.pcd").write_bytes(bytes(150_000) + b"\1" + bytes(49_999))
    assert fingerprint([copy]) != first
    assert date_of(35 * 10**9) == ""


@pytest.mark.skipif(sys.platform != "linux", reason="it needs /dev/full")
def test_a_full_standard_output_gets_one_line_and_costs_no_result(tmp_path):
    rows = "".join(f"{1_700_000_000 + n / 10} {n / 10} 0 0 0 0 0 1\n" for n in range(50))
    (path := tmp_path / "path.tum").write_text(rows)
    result = written(tmp_path / "c.yaml", rig_result())
    for words in (
        ["motion", path, path, "--out", tmp_path / "out"],
        ["apply", result, "--urdf", workspace(tmp_path)],
    ):
        with open("/dev/full", "w") as full:  # noqa: PTH123
            command = [sys.executable, "-m", "calib_nodes", *words]
            ended = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
        (line,) = ended.stderr.splitlines()
        assert ended.returncode == 2 and "standard output (No space left" in line
    assert saved(tmp_path / "out")["recorded_at"] == "2023-11-14T22:13:20Z"


def test_a_name_is_one_line(tmp_path, capsys):
    assert "one line" in refusal(capsys, "run", tmp_path, "--out", tmp_path, "--name", "a\nb")
