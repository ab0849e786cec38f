"""Video as cameras' drivers send it, and as files."""

from fractions import Fraction

import numpy as np
import pytest
from rosbags.typesys import get_types_from_msg

from benchmarks.rewriting import new
from calib_nodes.simulation.bag import TYPES

FFMPEG = "ffmpeg_image_transport_msgs/msg/FFMPEGPacket"
FOXGLOVE = "foxglove_msgs/msg/CompressedVideo"
ENCODERS = {"h264": "libx264", "h265": "libx265"}


def packets(pictures, codec="h264", keyframe_every=5, b_frames=0):
    """Each packet's picture's number, and its bytes, in the order in which they are sent."""
    av = pytest.importorskip("av")
    encoder = av.CodecContext.create(ENCODERS[codec], "w")
    encoder.height, encoder.width = pictures[0].shape[:2]
    encoder.pix_fmt, encoder.time_base = "yuv420p", Fraction(1, 10)
    own = f"keyint={keyframe_every}:bframes={b_frames}:b-adapt=0:scenecut=0:repeat-headers=1"
    own += ":open-gop=0" + ":log-level=none" * (codec == "h265")
    encoder.options = {"preset": "ultrafast", "crf": "16", f"{ENCODERS[codec][3:]}-params": own}
    sent = [
        packet for frame in [*frames_of(av, pictures), None] for packet in encoder.encode(frame)
    ]
    return [(packet.pts, np.frombuffer(bytes(packet), np.uint8)) for packet in sent]


def frames_of(av, pictures):
    for number, picture in enumerate(pictures):
        frame = av.VideoFrame.from_ndarray(picture, "bgr24" if picture.ndim == 3 else "gray")
        frame.pts = number
        yield frame


def video_message(kind, header, codec, number, data):
    if kind == "CompressedImage":
        return new("sensor_msgs/CompressedImage", header, codec, data)
    if kind == "Image":
        return new("sensor_msgs/Image", header, 0, 0, codec, 0, 0, data)
    if kind == FOXGLOVE:
        fields = "builtin_interfaces/Time timestamp\nstring frame_id\nuint8[] data\nstring format"
        values = (header.stamp, header.frame_id, data, codec)
    else:
        fields = "std_msgs/Header header\nint32 width\nint32 height\nstring encoding\nuint64 pts"
        fields += "\nuint8 flags\nbool is_bigendian\nuint8[] data"
        values = (header, 0, 0, ENCODERS.get(codec, codec), number, 0, False, data)
    TYPES.register(get_types_from_msg(fields, kind))
    return TYPES.types[kind](*values)


def write_video(path, pictures, rate_hz=10):
    av = pytest.importorskip("av")
    with av.open(str(path), "w") as container:
        stream = container.add_stream(
            "libx264", rate_hz, options={"preset": "veryfast", "crf": "16"}
        )
        stream.height, stream.width = pictures[0].shape[:2]
        for frame in [*frames_of(av, pictures), None]:
            container.mux(stream.encode(frame))
    return path
