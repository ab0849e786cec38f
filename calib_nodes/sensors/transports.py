"""image_transport's ways of sending one image topic, besides JPEG and PNG."""

import re
import struct
import zlib
from types import SimpleNamespace

import zstandard

from calib_nodes.errors import InputError
from calib_nodes.sensors.limits import MAX_BYTES, check_image_size

# The transports that can be read, the cheapest first.
READ_TRANSPORTS = ("", "/compressed", "/zstd", "/ffmpeg", "/foxglove", "/h264", "/h265")
TRANSPORT = re.compile("/(compressed|compressedDepth|zstd|theora|ffmpeg|foxglove|h26[45])$")
VIDEO_FORMAT = re.compile(r"h\.?26[45]|hevc|av1|vp[89]|theora", re.IGNORECASE)
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
# Height, width, byte order, step, and the length of the encoding's name, which follows.
ZSTD_HEADER = struct.Struct("<IIBII")


def base_topic(topic: str) -> str:
    return TRANSPORT.sub("", topic)


def video_error(
    topic: str, what: str, other_cure: str = " of a kind that is not read:"
) -> InputError:
    named = TRANSPORT.search(topic)
    transport = named[1] if named and named[1] != "compressed" else "TRANSPORT"
    return InputError(
        f"{topic} holds video ({what}){other_cure} decode it with `ros2 run"
        f" image_transport republish`, from {transport} to raw, and use the topic that it publishes"
    )


def unpacked_zstd(content: bytes, topic: str) -> SimpleNamespace:
    """The Image that was sent. In spite of its name, the plugin packs with gzip."""
    damaged = InputError(f"an image on {topic} is damaged: use the raw or the compressed topic")
    if len(content) < ZSTD_HEADER.size:
        raise damaged
    height, width, is_bigendian, step, length = ZSTD_HEADER.unpack_from(content)
    check_image_size(width, height, topic)
    name, packed = content[ZSTD_HEADER.size :][:length], content[ZSTD_HEADER.size + length :]
    # Planar encodings hold up to three planes of this step.
    most = min(3 * height * max(step, 3 * width), MAX_BYTES)
    try:
        if packed.startswith(ZSTD_MAGIC):
            data = zstandard.ZstdDecompressor().stream_reader(packed).read(most)
        else:
            data = zlib.decompressobj(zlib.MAX_WBITS + 32).decompress(packed, most)
    except (zlib.error, zstandard.ZstdError):
        raise damaged from None
    return SimpleNamespace(
        height=height,
        width=width,
        is_bigendian=is_bigendian,
        step=step,
        encoding=name[:40].decode(errors="replace"),
        data=data,
    )
