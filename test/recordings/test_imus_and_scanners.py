"""Which IMUs and 2D lidars a recording gives, with and without `--imu` and `--scan`."""

from types import SimpleNamespace

import numpy as np
import pytest

from calib_nodes.errors import InputError
from calib_nodes.recordings.live_choice import live_lidar
from calib_nodes.recordings.opening import open_recording, open_rig
from calib_nodes.recordings.recording import Selection, imu_readings, left_out

from support.bags import SCAN, Published, cloud, info, picture, reading, sweep, write_bag
from support.calib import refusal

CAMERA = {"/c/image_raw": picture(), "/c/camera_info": info()}
LIDAR = {"/points": cloud()}
FLAT = cloud("laser", points=SCAN.points * np.float32([1, 1, 0]))
ALL = Selection(imus=(), scanners=())
# A robot's topics, and those that are its own IMUs and 2D lidars.
ROBOTS = {
    "filtered copies": (
        {"/scan": sweep(), "/scan_filtered": sweep(), "/cloud": FLAT}
        | {"/imu/data": reading(), "/imu/data_raw": reading()},
        {"/scan": "laser", "/imu/data_raw": "imu_link"},
    ),
    "cut from 3D data": (
        {"/scan": sweep("lidar"), "/depth/scan": sweep("camera_depth_frame"), "/flat": FLAT}
        | {"/imu": reading("base_link")},
        {"/flat": "laser", "/imu": "imu"},
    ),
    "merged, and a Livox's IMUs": (
        {"/front/scan": sweep("front"), "/rear/scan": sweep("rear"), "/scan": sweep("base_link")}
        | {"/livox/imu_1": reading("lidar"), "/livox/imu_2": reading("lidar")},
        {"/front/scan": "front", "/rear/scan": "rear"}
        | {"/livox/imu_1": "livox_imu_1", "/livox/imu_2": "livox_imu_2"},
    ),
}


@pytest.mark.parametrize("robot", ROBOTS)
def test_each_sensor_is_taken_once_and_only_on_request(tmp_path, robot):
    topics, own = ROBOTS[robot]
    bag = write_bag(tmp_path / "bag", LIDAR | topics)
    asked, plain = open_rig(bag, ALL), open_rig(bag, Selection())
    assert asked.lidar_topics | asked.imu_topics == {"/points": "lidar"} | own
    assert asked.lidars == ["lidar", *asked.scanners] and not left_out(asked)
    assert {f.frame for f in asked.frames() if getattr(f, "is_planar", 0)} == set(asked.scanners)
    assert [each.frame for each in imu_readings(asked)] == asked.imus
    assert (plain.lidars, plain.imus, list(imu_readings(plain))) == (["lidar"], [], [])
    assert {note.values[0] for note in left_out(plain)} == set(own)
    assert all("--imu" in note.text or "--scan" in note.text for note in left_out(plain))
    assert live_lidar(Published(LIDAR | topics)) == "/points"


def test_a_named_copy_stands_for_its_sensor(tmp_path):
    bag = write_bag(tmp_path / "bag", LIDAR | ROBOTS["filtered copies"][0])
    recording = open_rig(bag, Selection(imus=("imu/data",), scanners=("/scan_filtered",)))
    assert [*recording.lidar_topics, *recording.imu_topics][1:] == ["/scan_filtered", "/imu/data"]
    assert not left_out(recording)


@pytest.mark.parametrize("message", [sweep(), FLAT], ids=["LaserScan", "PointCloud2"])
def test_an_only_lidar_that_is_2d_needs_no_flag(tmp_path, message):
    topics = CAMERA | {"/scan": message, "/camera/depth/points": cloud("camera")}
    recording = open_recording(write_bag(tmp_path / "bag", topics))
    assert recording.lidars == recording.scanners == ["laser"]
    assert live_lidar(Published(topics)) == "/scan"


def test_a_scan_beside_raw_packets_is_not_taken_for_the_lidar():
    packets = SimpleNamespace(__msgtype__="velodyne_msgs/msg/VelodyneScan")
    with pytest.raises(InputError, match="raw lidar packets"):
        live_lidar(Published({"/scan": sweep(), "/velodyne_packets": packets}))


@pytest.mark.parametrize(
    ("topics", "flags", "words"),
    [
        ({}, ["--imu"], "has no sensor_msgs/Imu"),
        ({}, ["--scan"], "has no 2D lidar"),
        ({"/imu/data": reading()}, ["--imu", "/imu"], "choose from /imu/data"),
        ({"/scan": sweep("lidar")}, ["--scan"], "give --scan /scan"),
        ({"/scan": sweep()}, ["--scan", "/points"], "choose from /scan"),
        ({"/imu": reading()}, [], "`calib rig --imu` calibrates it"),
    ],
)
def test_a_flag_that_finds_nothing_is_told_so(tmp_path, capsys, topics, flags, words):
    bag = write_bag(tmp_path / "bag", LIDAR | topics)
    assert words in refusal(capsys, "rig", bag, "--out", tmp_path / "out", *flags)
