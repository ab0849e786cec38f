"""Drivers' topics. A bag and a running robot must give the same choice."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.rewriting import new
from calib_nodes.errors import InputError
from calib_nodes.recordings import mcap_file
from calib_nodes.recordings.live_choice import live_camera, live_lidar
from calib_nodes.recordings.opening import open_recording
from calib_nodes.recordings.recording import Selection
from calib_nodes.sensors.frames import Image
from calib_nodes.sensors.settings import SensorSettings

from support.bags import IMAGE, SCAN, Published, cloud, info, picture, write_bag, zstd
from support.calib import calib, refusal
from support.video import FFMPEG, video_message

RAW, JPEG, LIDAR = picture(), picture(encoding="jpeg"), {"/points": cloud()}
DEPTH = replace(picture(encoding="mono16"), encoding="16UC1")
ZSTD = zstd(RAW)
ZED = "/zed/zed_node"
# The topics beside the lidar's, the one to be chosen, and the k1 of its own CameraInfo.
DRIVERS = {
    "transports": (
        {"/c/image_raw": RAW, "/c/image_raw/compressed": JPEG, "/c/image_raw/zstd": ZSTD}
        | {"/c/image_rect": RAW, "/c/image_rect/zstd": ZSTD, "/c/camera_info": info(k1=-0.2)},
        "/c/image_raw",
        -0.2,
    ),
    "zstd alone": (
        {"/c/image_raw/zstd": ZSTD, "/c/camera_info": info(k1=0.1)},
        "/c/image_raw/zstd",
        0.1,
    ),
    "zed": (
        {
            f"{ZED}/point_cloud/cloud_registered": cloud("camera"),
            f"{ZED}/depth/depth_registered": DEPTH,
        }
        | {f"{ZED}/left/image_rect_color": RAW, f"{ZED}/left/camera_info": info()}
        | {
            f"{ZED}/left_raw/image_raw_color": RAW,
            f"{ZED}/left_raw/camera_info": info(k1=-0.2, focal=510),
        },
        f"{ZED}/left_raw/image_raw_color",
        -0.2,
    ),
    "older zed": (
        {"/zed/left/image_raw_color": RAW, "/zed/left/image_rect_color": RAW}
        | {"/zed/left/camera_info": info(), "/zed/left/camera_info_raw": info(k1=-0.2)},
        "/zed/left/image_raw_color",
        -0.2,
    ),
    "realsense": (
        {
            "/camera/camera/depth/color/points": cloud("camera"),
            "/camera/camera/color/image_raw": RAW,
        }
        | {"/camera/camera/aligned_depth_to_color/image_raw": DEPTH}
        | {"/camera/camera/color/camera_info": info(k1=0.1)},
        "/camera/camera/color/image_raw",
        0.1,
    ),
    "named for depth": (
        {"/r1/depth_cam/rgb/image_raw": RAW, "/r1/depth_cam/rgb/camera_info": info(k1=0.1)}
        | {"/r1/depth_cam/depth/image_raw": DEPTH, "/r1/depth_cam/points": cloud("camera")},
        "/r1/depth_cam/rgb/image_raw",
        0.1,
    ),
    "thermal": (
        {"/thermal/image": DEPTH, "/thermal/camera_info": info(k1=0.1)},
        "/thermal/image",
        0.1,
    ),
}


def first_image(recording):
    return next(frame for frame in recording.frames() if isinstance(frame, Image))


@pytest.mark.parametrize("driver", DRIVERS)
def test_a_drivers_topics_are_one_lidar_and_one_camera(tmp_path, driver):
    topics, chosen, k1 = DRIVERS[driver]
    recording = open_recording(write_bag(tmp_path / "bag", LIDAR | topics))
    image = first_image(recording)
    assert (list(recording.lidar_topics), recording.cameras) == (["/points"], ["camera"])
    assert (image.intrinsics.topic, image.intrinsics.distortion[0]) == (chosen, k1)
    assert np.array_equal(image.pixels.gray(), IMAGE.pixels.gray())
    for heard in (True, False):
        graph = Published(LIDAR | topics, heard)
        assert (live_lidar(graph), live_camera(graph, "auto", False)) == ("/points", chosen)


def test_a_zeds_rgb_is_its_left_lens_and_its_right_is_another(tmp_path):
    topics = dict(LIDAR)
    for side, frame in (("left", "l"), ("rgb", "l"), ("right", "r")):
        baseline = 0.12 * (side == "right")
        topics[f"{ZED}/{side}/image_rect_color"] = topics[f"{ZED}/{side}_raw/image_raw_color"] = (
            picture(frame)
        )
        topics[f"{ZED}/{side}/camera_info"] = info(frame, baseline=baseline)
        topics[f"{ZED}/{side}_raw/camera_info"] = info(frame, -0.2, 510)
    assert open_recording(write_bag(tmp_path / "bag", topics)).cameras == ["l", "r"]
    with pytest.raises(
        InputError, match=r"Several cameras publish \(\S+left_raw\S+ \S+right_raw\S+\)"
    ):
        live_camera(Published(topics), "auto", False)


@pytest.mark.parametrize(
    ("frames", "baseline", "named"),
    [
        (("lidar", "stereo"), 0.1, ["stereo", "cam1_optical_frame"]),
        (("lidar", "stereo"), 0.0, ["stereo", "cam1_optical_frame"]),
        (("base_link", "base_link"), 0.1, ["cam0_optical_frame", "cam1_optical_frame"]),
    ],
)
def test_sensors_that_share_a_frame_get_their_own(tmp_path, frames, baseline, named):
    topics = {"/points": cloud(frames[0])}
    for number in (0, 1):
        topics[f"/cam{number}/image_raw"] = picture(frames[1])
        topics[f"/cam{number}/camera_info"] = info(frames[1], baseline=baseline * number)
    recording = open_recording(write_bag(tmp_path / "bag", topics))
    assert (recording.lidars, recording.cameras) == ([frames[0]], named)
    assert f"is named {named[1]}" in " ".join(recording.notes)


def video():
    return video_message(FFMPEG, RAW.header, "h264", 0, np.ones(99, "u1"))


CAMERA = {"/c/image_raw": RAW, "/c/camera_info": info()}
H264 = replace(JPEG, format="h264", data=np.ones(99, "u1"))


@pytest.mark.parametrize(
    ("topics", "words"),
    [
        (LIDAR | {"/c/image_raw/ffmpeg": video()}, "republish`, from ffmpeg to raw"),
        (LIDAR | {"/c/image": H264, "/c/camera_info": info()}, "holds video (h264)"),
        (
            LIDAR
            | CAMERA
            | {"/c/camera_info": info(distortion_model="equirectangular", k=np.zeros(9))},
            "equirectangular panorama",
        ),
        (CAMERA | {"/points": cloud(points=SCAN.points * 1000)}, "--cloud-unit mm"),
    ],
)
def test_what_cannot_be_used_is_named(tmp_path, capsys, topics, words):
    bag = write_bag(tmp_path / "bag", topics)
    assert words in refusal(capsys, "run", bag, "--out", tmp_path / "out")
    assert calib("inspect", bag) == 0
    printed = capsys.readouterr().out
    assert words in printed and "boresight" not in printed


def test_a_running_robot_is_told_the_same():
    with pytest.raises(InputError, match="depth camera's cloud"):
        live_lidar(Published({"/zed/cloud": cloud()}))
    theora = SimpleNamespace(__msgtype__="theora_image_transport/msg/Packet")
    with pytest.raises(InputError, match="from theora to raw"):
        live_camera(Published({"/c/image_raw/theora": theora}), "auto", False)


def test_the_stated_unit_and_model_reach_a_bag(tmp_path):
    lens = info(d=np.array([0.1, 0.02, 0.03, 0.04]), distortion_model="")
    topics = CAMERA | {"/points": cloud(points=SCAN.points * 100), "/c/camera_info": lens}
    selection = Selection(sensors=SensorSettings("cm", "equidistant"))
    scan, image = open_recording(write_bag(tmp_path / "bag", topics), selection).frames()
    assert np.allclose(scan.points, SCAN.points, atol=1e-4)
    assert image.intrinsics.model == "equidistant"


@pytest.mark.parametrize(
    ("stamped_s", "delay_s", "stated", "error_s", "words"),
    [
        (0.0, 0.105, "auto", 0.0, "as the sweep's start"),
        (0.1, 0.005, "auto", 0.0, "as the sweep's end"),
        (0.0, 37.0, "auto", -0.1, "add 100 ms"),
        (0.0, 37.0, "start", 0.0, ""),
        (0.05, 0.055, "middle", 0.0, ""),
        (0.1, 0.12, "end", 0.0, ""),
    ],
)
def test_a_cloud_with_no_point_times_is_placed_in_time(
    tmp_path, stamped_s, delay_s, stated, error_s, words
):
    message = cloud(layout="robosense")

    def rows():
        for number in range(6):
            stamp_ns = 10**18 + round(1e9 * (number / 10 + stamped_s))
            header = replace(
                RAW.header, stamp=new("builtin_interfaces/Time", *divmod(stamp_ns, 10**9))
            )
            yield stamp_ns + round(1e9 * delay_s), "/points", replace(message, header=header)

    selection = Selection(cameras=False, sensors=SensorSettings(sweep_stamp=stated))
    recording = open_recording(write_bag(tmp_path / "bag", rows()), selection)
    scan = next(recording.frames())
    assert np.median(stamped_s + scan.time_s - SCAN.time_s) == pytest.approx(error_s, abs=1e-3)
    assert words in recording.notes[0] if words else not recording.notes


def test_a_fault_of_the_program_is_not_blamed_on_the_bag(tmp_path, monkeypatch):
    (tmp_path / "a.mcap").write_bytes(b"\x89MCAP0\r\n" + bytes(5))
    with pytest.raises(InputError, match="cut short or damaged"):
        open_recording(tmp_path)
    monkeypatch.setattr(mcap_file, "StreamReader", lambda stream: None)
    with pytest.raises(TypeError):
        open_recording(tmp_path)
    monkeypatch.setattr(mcap_file, "SeekingReader", lambda stream: None)
    with pytest.raises(InputError, match="mcap is too old"):
        open_recording(tmp_path)
