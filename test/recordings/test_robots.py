"""A whole robot's topics, and recordings that are put together from several sources."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from calib_nodes import InputError, Selection, open_recording
from calib_nodes.recordings.ins import read_ins
from calib_nodes.recordings.live_choice import live_lidar
from calib_nodes.recordings.opening import open_rig
from calib_nodes.recordings.ordering import still_views
from calib_nodes.recordings.topic_choice import lidar_topics
from calib_nodes.recordings.tum import read_tum
from calib_nodes.sensors.frames import Scan

from support.bags import DRIVE, IMAGE, SCAN, Published, cloud, info, picture, write_bag
from support.calib import calib, refusal

LIDARS = Selection(cameras=False, several_lidars=True)
# Each topic's frame. The first is the one lidar's.
ONE_LIDAR = {
    "nav2": {
        "/r1/lidar/points": "lidar",
        "/cost_cloud": "odom",
        "/local_costmap/clearing_endpoints": "odom",
        "/global_costmap/voxel_marked_cloud": "map",
        "/collision_monitor/collision_points": "base_link",
    },
    "nebula": {"/top/pandar_points": "top", "/top/aw_points": "top", "/top/aw_points_ex": "top"},
    "nebula alone": {"/aw_points_ex": "top", "/aw_points": "top"},
    "ouster": {"/ouster/points": "os_lidar", "/ouster/points2": "os_lidar"},
    "slam": {
        "/livox/lidar": "livox",
        "/cloud_registered_body": "body",
        "/Laser_map": "camera_init",
    },
    "filters": {"/points_raw": "top", "/filtered_points": "top", "/points_no_ground": "base_link"},
}
TWO_LIDARS = [
    {"/points": "front", "/points2": "rear"},
    {"/front/points": "base_link", "/rear/points": "base_link"},
    {"/front/points": "base_link", "/rear/points_filtered": "base_link"},
    {"/livox/lidar_192_168_1_10": "livox_frame", "/livox/lidar_192_168_1_11": "livox_frame"},
]


def clouds(frames):
    return {topic: cloud(frame, scan=SCAN.sampled(500)) for topic, frame in frames.items()}


@pytest.mark.parametrize("robot", ONE_LIDAR)
def test_maps_and_copies_are_no_lidars(tmp_path, robot):
    topics = clouds(ONE_LIDAR[robot])
    lidar, other, *_ = topics
    bag = write_bag(tmp_path / "bag", topics)
    recording = open_rig(bag, Selection())
    assert list(recording.lidar_topics) == [lidar] and other in recording.notes[0]
    assert [live_lidar(Published(topics, heard)) for heard in (True, False)] == [lidar] * 2
    assert list(open_recording(bag, replace(LIDARS, points=(other,))).lidar_topics) == [other]


def test_a_cloud_in_the_worlds_frame_gives_way_under_any_name():
    assert lidar_topics(Published(clouds({"/a": "r1/odom", "/b": "lidar"}))) == ["/b"]
    assert lidar_topics(Published(clouds({"/a": "r1/odom"}))) == ["/a"]


@pytest.mark.parametrize("frames", TWO_LIDARS)
def test_two_lidars_stay_two(frames):
    assert lidar_topics(Published(clouds(frames))) == list(frames)


def shared_topics(folder, frames):
    def rows():
        for number, frame in enumerate(frames):
            ns, focal = SCAN.stamp_ns + number * 50_000_000, 500.0 + 100 * (number % 2)
            yield ns, "/points", cloud(frame, scan=SCAN.sampled(900 - number % 2), stamp_ns=ns)
            yield ns, "/c/image", picture(f"{frame}_camera", "jpeg", stamp_ns=ns)
            # The first camera's first CameraInfo was missed.
            yield from [(ns, "/c/camera_info", info(f"{frame}_camera", focal=focal))] * (number > 0)

    return write_bag(folder / "bag", rows())


def test_sensors_on_one_topic_are_not_mixed(tmp_path):
    bag = shared_topics(tmp_path, ["front", "rear"] * 3)
    for points, frame, count in (((), "front", 900), (("/points:rear",), "rear", 899)):
        recording = open_recording(bag, Selection(points))
        assert [(s.frame, len(s.points)) for s in recording.scans()] == [(frame, count)] * 3
        assert [image.intrinsics.K[0, 0] for image in recording.images("front_camera")] == [500] * 3
        said = " ".join(recording.notes)
        assert "front_camera and rear_camera" in said and ("/points:rear" in said) == (not points)
    with pytest.raises(InputError, match="no cloud on /points is in the frame top"):
        open_recording(bag, Selection(("/points:top",)))


def test_frames_that_count_the_messages_are_one_sensors(tmp_path):
    recording = open_recording(shared_topics(tmp_path, map(str, range(12))), LIDARS)
    assert len(list(recording.scans())) == 12


def lidar_bag(folder, times_s):
    scans = [DRIVE.scan(time_s) for time_s in times_s]
    stamps_ns = SCAN.stamp_ns + 10**8 * np.arange(len(scans))
    rows = zip(stamps_ns.tolist(), scans, strict=True)
    return write_bag(folder, ((ns, "/points", cloud("top", scan=s, stamp_ns=ns)) for ns, s in rows))


@pytest.mark.parametrize(
    ("bag", "photo"),
    [("{}", "{}.png"), ("{}", "{}/photo.png"), ("bags/pose_{}", "images/IMG_{}.png")],
)
def test_a_lidars_bag_and_a_photograph_for_each_pose(tmp_path, capsys, bag, photo):
    (tmp_path / "camera.yaml").write_text("camera_matrix: [500, 0, 320, 0, 500, 240, 0, 0, 1]")
    for number in (1, 2):
        lidar_bag(tmp_path / bag.format(number), [4.0 * number] * 3)
        (tmp_path / photo.format(number)).parent.mkdir(exist_ok=True)
        cv2.imwrite(str(tmp_path / photo.format(number)), IMAGE.pixels.gray() // number)
    for recording in (
        open_recording(tmp_path, Selection(("/points",))),
        open_rig(tmp_path, Selection()),
    ):
        for number, view in zip((1, 2), still_views(recording), strict=True):
            assert np.allclose(view.scan.points, DRIVE.scan(4.0 * number).points, atol=1e-5)
            assert np.array_equal(view.image.pixels.gray(), IMAGE.pixels.gray() // number)
            assert (view.scan.frame, *recording.lidars) == ("top", "top")
    assert calib("inspect", tmp_path) == 0 and "--target checkerboard" in capsys.readouterr().out


def test_a_photograph_does_not_go_with_a_drive(tmp_path):
    lidar_bag(tmp_path / "00", [2.0, 4.0, 6.0, 8.0])
    cv2.imwrite(str(tmp_path / "00.png"), IMAGE.pixels.gray())
    with pytest.raises(InputError, match="the lidar moves"):
        open_recording(tmp_path)
    assert isinstance(next(open_rig(tmp_path, Selection()).frames()), Scan)


@pytest.mark.parametrize(("name", "tool"), [("00.lvx2", "Livox Viewer"), ("00.pcap", "own viewer")])
def test_a_makers_own_recording_is_named(tmp_path, capsys, name, tool):
    (tmp_path / name).write_bytes(bytes(99))
    cv2.imwrite(str(tmp_path / "00.png"), IMAGE.pixels.gray())
    for path in (tmp_path, tmp_path / name):
        said = refusal(capsys, "inspect", path)
        assert name in said and f"{tool} as LAS, PCD or CSV" in said


def test_a_row_with_no_stamp_is_named(tmp_path):
    stamps, notes = ["1.0", "nan", "1.2", "1.3"], []
    (file := tmp_path / "a.tum").write_text("".join(f"{t} 1 2 3 0 0 0 1\n" for t in stamps))
    assert len(read_tum(file, notes)[0].stamps_ns) == 3
    assert "1 of the 4 rows" in notes[0] and "line 2" in notes[0]
    assert list(read_ins(tmp_path, None, str(file)).notes) == notes
