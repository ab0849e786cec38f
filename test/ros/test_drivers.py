"""The bare launch command among a stereo camera's many topics."""

from dataclasses import replace

import numpy as np
import pytest
from lidar_camera_calib.msg import View
from visualization_msgs.msg import Marker, MarkerArray

from benchmarks.launching import Suite
from benchmarks.listening import LATCHED
from benchmarks.rewriting import new
from calib_nodes.recordings.opening import open_recording
from calib_nodes.recordings.recording import Selection

from support.bags import IMAGE, SCAN, cloud, info, picture, write_bag, zstd
from support.video import packets, video_message

ZED = "/zed/zed_node"


def played(folder, topics):
    def rows():
        for tick in range(10):
            ns = SCAN.stamp_ns + tick * 200_000_000
            stamp = new("builtin_interfaces/Time", *divmod(ns, 10**9))
            for topic, message in topics.items():
                sent = message[tick] if isinstance(message, list) else message
                yield ns, topic, replace(sent, header=replace(sent.header, stamp=stamp))

    return write_bag(folder / "bag", rows())


ONE_FRAME = {
    "/points": cloud("base_link"),
    f"{ZED}/point_cloud/cloud_registered": cloud("zed", scan=SCAN.select(np.arange(9))),
    f"{ZED}/left/image_rect_color/compressed": picture("base_link", "jpeg"),
    f"{ZED}/left/camera_info": info("base_link"),
    f"{ZED}/left_raw/image_raw_color/zstd": zstd(picture("base_link")),
    f"{ZED}/left_raw/camera_info": info("base_link", k1=-0.2),
}
STEREO = {
    "/points": cloud(),
    "/left/camera_info": info("stereo"),
    "/right/image_raw/compressed": picture("stereo", "jpeg"),
    "/right/image_raw/zstd": zstd(picture("stereo")),
    "/right/camera_info": info("stereo", k1=-0.2, baseline=0.1),
}

FEW = SCAN.select(np.arange(9))
# Half turns, an Ouster's second returns, Nav2's clouds, and H.264.
NAVIGATING = {
    "/points": [
        cloud("base_link", scan=SCAN.select(SCAN.time_s // 0.05 == k % 2)) for k in range(10)
    ],
    "/points2": cloud("base_link", scan=FEW),
    "/cost_cloud": cloud("odom", scan=FEW),
    "/local_costmap/clearing_endpoints": cloud("odom", scan=FEW),
    "/c/camera_info": info("base_link", k1=-0.2),
    "/c/image_raw/compressed": [
        video_message("CompressedImage", picture("base_link").header, "h264", *packet)
        for packet in packets([IMAGE.pixels.bgr()] * 10)
    ],
}


@pytest.mark.parametrize("topics", [ONE_FRAME, STEREO, NAVIGATING], ids=["zed", "stereo", "nav2"])
def test_the_nodes_choose_and_name_as_a_bag_does(listener, tmp_path, topics):
    bag = played(tmp_path, topics)
    (camera,) = open_recording(bag, Selection()).camera_topics
    assert camera.frame.endswith("_optical_frame")
    listener.hear(View, "/calib/views", LATCHED)
    listener.hear(MarkerArray, "/calib/target/markers", LATCHED)

    def streams(node):
        inputs = getattr(listener.statuses.get(node), "inputs", ())
        return {stream.name: (stream.topic, stream.frame) for stream in inputs}

    with Suite(tmp_path, "replay", bag=bag, out=tmp_path / "out", loop="true") as suite:
        suite.start("camera_odometry", "trihedron", "player")
        for node in ("camera_odometry", "trihedron"):
            chosen = camera.topic, camera.frame
            assert listener.until(lambda: streams(node).get("image") == chosen), streams(node)  # noqa: B023
        assert streams("trihedron")["points"][0] == "/points"
        assert listener.until(lambda: listener.heard["/calib/views"])
        view = listener.heard["/calib/views"][0]
        assert (view.image.header.frame_id, view.lens.d[0]) == (camera.frame, -0.2)
        assert listener.until(lambda: listener.heard["/calib/target/markers"])
        first = listener.heard["/calib/target/markers"][-1].markers[0]
        assert (first.action, first.ns) == (Marker.DELETEALL, "")
        assert set(suite.interrupt().values()) == {0}
