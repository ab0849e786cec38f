"""A camera's images as video: on a topic, or in files beside the lidar's."""

import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from calib_nodes import InputError, Selection, open_recording
from calib_nodes.recordings.live_choice import live_camera
from calib_nodes.recordings.message_types import DEFINITIONS, decode_message
from calib_nodes.recordings.ordering import still_views
from calib_nodes.recordings.storage import Topic
from calib_nodes.sensors.frames import Image, View
from calib_nodes.sensors.h264 import LossWatch
from calib_nodes.simulation.bag import TYPES

from support.bags import IMAGE, SCAN, Published, cloud, info, picture, write_bag
from support.calib import write_pairs
from support.video import FFMPEG, FOXGLOVE, packets, video_message, write_video

PICTURES = [np.roll(IMAGE.pixels.bgr(), 9 * number, axis=1) for number in range(12)]
STEP_NS, TOPIC = 100_000_000, "/c/image_raw/ffmpeg"
LIDAR = {"/points": cloud(layout="ouster")}
LENS = "camera_matrix: [500, 0, 320, 0, 500, 240, 0, 0, 1]"


def header(number):
    return picture(stamp_ns=SCAN.stamp_ns + number * STEP_NS).header


def video_bag(folder, sent, kind=FFMPEG, codec="h264"):
    rows = [(0, "/points", cloud()), (0, "/c/camera_info", info())]
    for place, (number, data) in enumerate(sent):
        rows.append(
            (place * STEP_NS, TOPIC, video_message(kind, header(number), codec, number, data))
        )
    return write_bag(folder / "bag", ((SCAN.stamp_ns + ns, *row) for ns, *row in rows))


def numbers_shown(recording):
    """Each image's number by its stamp, once it is known to show that very picture."""
    numbers = []
    for image in (frame for frame in recording.frames() if isinstance(frame, Image)):
        number, rest_ns = divmod(image.stamp_ns - SCAN.stamp_ns, STEP_NS)
        assert not rest_ns and np.abs(image.pixels.bgr().astype(int) - PICTURES[number]).mean() < 4
        numbers.append(number)
    return numbers


@pytest.mark.parametrize(
    ("kind", "codec", "b_frames"),
    [
        (FFMPEG, "h264", 2),
        (FFMPEG, "h265", 2),
        (FOXGLOVE, "h264", 0),
        ("CompressedImage", "h265", 0),
        ("Image", "h264", 0),
    ],
)
def test_each_picture_keeps_its_own_stamp(tmp_path, kind, codec, b_frames):
    sent = packets(PICTURES, codec, b_frames=b_frames)
    recording = open_recording(video_bag(tmp_path, sent, kind, codec))
    assert numbers_shown(recording) == list(range(12))
    assert recording.cameras == ["camera"] and not recording.notes


@pytest.mark.parametrize("codec", ["h264", "h265"])
def test_no_picture_is_used_between_a_loss_and_the_next_keyframe(tmp_path, codec):
    sent = [each for each in packets(PICTURES, codec) if each[0] not in (0, 7)]
    recording = open_recording(video_bag(tmp_path, sent, codec=codec))
    assert numbers_shown(recording) == [5, 6, 10, 11] and "were lost" in recording.notes[0]


def test_a_frame_number_that_wraps_is_no_loss():
    watch, small = LossWatch(), [PICTURES[k % 12][:64, :64].copy() for k in range(70)]
    sent = packets(small, keyframe_every=100, b_frames=2)
    assert not any(watch.follows_a_loss(data.tobytes()) for _, data in sent)


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.binary(max_size=30), st.binary(max_size=30))
def test_any_bytes_pass_the_loss_watch(parameters, piece):
    watch = LossWatch()
    assert not watch.follows_a_loss(b"\0\0\1\x67" + parameters + b"\0\0\1\x65" + piece)
    assert watch.follows_a_loss(b"\0\0\1\x41" + piece) in (True, False)


@pytest.mark.parametrize("kind", [FFMPEG, FOXGLOVE])
def test_a_bag_needs_no_definition_of_the_message(kind):
    raw = TYPES.serialize_cdr(
        video_message(kind, header(0), "h264", 0, np.arange(5, dtype="u1")), kind
    )
    name = kind.rpartition("/")[2]
    assert name in DEFINITIONS
    assert decode_message(Topic(TOPIC, f"unknown_msgs/msg/{name}", 1), raw).data.tolist() == [
        *range(5)
    ]


def test_single_images_are_preferred_and_video_serves_without_them():
    packet = video_message(FFMPEG, header(0), "h264", 0, packets(PICTURES[:1])[0][1])
    topics = {TOPIC: packet, "/c/camera_info": info()}
    assert live_camera(Published(topics), "auto", False) == TOPIC
    topics["/c/image_raw/compressed"] = picture(encoding="jpeg")
    for heard in (True, False):
        assert live_camera(Published(topics, heard), "auto", False) == "/c/image_raw/compressed"


def test_without_pyav_the_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "av", None)
    bag = video_bag(tmp_path, [(0, np.ones(9, "u1"))])
    (tmp_path / "a.mp4").touch()
    for selection in (Selection(), Selection(images=(str(tmp_path / "a.mp4"),))):
        with pytest.raises(InputError, match="pip install av"):
            open_recording(bag, selection)


@pytest.mark.parametrize("name", ["drive.mp4", "drive.mkv", "DRIVE.MOV", "drive.ts"])
def test_a_video_file_is_the_camera_of_a_lidars_bag(tmp_path, name):
    video = write_video(tmp_path / name, PICTURES)
    (tmp_path / "camera.yaml").write_text(LENS)
    bag = write_bag(tmp_path / "bag", LIDAR)
    for recording in (
        open_recording(tmp_path),
        open_recording(bag, Selection(images=(str(video),))),
    ):
        assert recording.is_drive and numbers_shown(recording) == list(range(12))
        assert "this recording alone" in " ".join(recording.notes)


def test_a_video_for_each_pose_gives_its_middle(tmp_path):
    folder = write_pairs(tmp_path / "poses", [View(name, SCAN, IMAGE) for name in ("00", "01")])
    for number, photo in enumerate(sorted(folder.glob("*.png"))):
        photo.unlink()
        write_video(photo.with_suffix(".mp4"), PICTURES[5 * number :][:5])
    for view, number in zip(still_views(open_recording(folder)), (2, 7), strict=True):
        assert np.abs(view.image.pixels.bgr().astype(int) - PICTURES[number]).mean() < 4


def test_a_video_that_is_cut_short_is_used_and_a_playlist_is_not_followed(tmp_path):
    video = write_video(tmp_path / "a.mkv", PICTURES)
    (tmp_path / "camera.yaml").write_text(LENS)
    write_bag(tmp_path / "bag", LIDAR)
    video.write_bytes(video.read_bytes()[:-800])
    assert numbers_shown(open_recording(tmp_path))[:3] == [0, 1, 2]
    video.rename(tmp_path / "other")
    for content in ("", "ffconcat version 1.0\nfile other\n"):
        video.write_text(content)
        with pytest.raises(InputError, match="holds no video"):
            open_recording(tmp_path)
