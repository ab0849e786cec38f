"""Writes a recording as the bag that some other driver, camera or recorder would have made."""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import get_types_from_msg
from scipy.spatial.transform import Rotation

from calib_nodes.arrays import Array
from calib_nodes.geometry.frame_tree import FixedJoint
from calib_nodes.recordings.recording import Recording
from calib_nodes.sensors.frames import Image, Scan, View
from calib_nodes.simulation.bag import TYPES, camera_info, header_of

# After x y z, each field's name, type and offset; then the point's step. From the drivers' sources.
LAYOUTS: dict[str, tuple[list[tuple[str, str, int]], int]] = {
    "velodyne": ([("intensity", "f4", 12), ("ring", "u2", 16), ("time", "f4", 18)], 22),
    "ouster": (
        [("intensity", "f4", 16), ("t", "u4", 20), ("reflectivity", "u2", 24), ("ring", "u2", 26)],
        48,
    ),
    "hesai": ([("intensity", "f4", 12), ("ring", "u2", 16), ("timestamp", "f8", 18)], 26),
    "robosense": ([("intensity", "f4", 12)], 16),
    "livox": (
        [("intensity", "f4", 12), ("tag", "u1", 16), ("line", "u1", 17), ("timestamp", "f8", 18)],
        26,
    ),
    "float64": ([("channel", "u1", 24), ("time", "f4", 28)], 32),
    "livox_custom": ([], 0),
}
FIELD_CODES = {"u1": 2, "u2": 4, "u4": 6, "f4": 7, "f8": 8}
BAYER = {f"bayer_{order}8": order for order in ("rggb", "bggr", "gbrg", "grbg")}
ENCODINGS = (
    "mono8",
    "mono16",
    "rgb8",
    "bgr8",
    "rgba8",
    "bgra8",
    *BAYER,
    "yuv422",
    "yuv422_yuy2",
    "jpeg",
    "png",
)
LIVOX = "livox_ros_driver2/msg/CustomMsg"
TYPES.register(
    get_types_from_msg(
        "uint32 offset_time\nfloat32 x\nfloat32 y\nfloat32 z\n"
        "uint8 reflectivity\nuint8 tag\nuint8 line",
        "livox_ros_driver2/msg/CustomPoint",
    )
    | get_types_from_msg(
        "std_msgs/Header header\nuint64 timebase\nuint32 point_num\n"
        "uint8 lidar_id\nuint8[3] rsvd\nCustomPoint[] points",
        LIVOX,
    )
)


def new(kind: str, *fields: Any) -> Any:
    return TYPES.types[kind.replace("/", "/msg/")](*fields)


@dataclass(frozen=True)
class HeldStill:
    """Each view at 10 Hz for three seconds, as when a board is shown in one pose after another."""

    views: Sequence[View]
    # The same views, by a second camera.
    partners: Sequence[View] = ()

    def frames(self) -> Iterator[Scan | Image]:
        for number in range(30 * len(self.views)):
            view, stamp_ns = self.views[number // 30], 10**18 + number * 10**8
            time_s = np.zeros(len(view.scan.points))
            yield replace(view.scan, stamp_ns=stamp_ns, arrival_ns=stamp_ns, time_s=time_s)
            for each in (view, *self.partners[number // 30 :][:1]):
                yield replace(each.image, stamp_ns=stamp_ns, arrival_ns=stamp_ns)


def write_variant(
    recording: Recording | HeldStill,
    folder: Path,
    layout: str = "velodyne",
    encoding: str = "mono8",
    camera_lag_s: float = 0.0,
    dropped: float = 0.0,
    blind_s: tuple[float, float] = (0.0, 0.0),
    joints: Sequence[FixedJoint] = (),
    laps: int = 1,
    storage: str = "MCAP",
) -> Path:
    """The camera's stamps are `camera_lag_s` early, and it sends nothing during `blind_s`."""
    random, connections, first_ns, lap_ns = np.random.default_rng(0), {}, None, 0

    def write(topic: str, arrival_ns: int, kind: str, raw: Any) -> None:
        if topic not in connections:
            connections[topic] = writer.add_connection(topic, kind, typestore=TYPES)
        writer.write(connections[topic], arrival_ns, raw)

    with Writer(folder, version=8, storage_plugin=StoragePlugin[storage]) as writer:
        arrival_ns = 0
        for _ in range(laps):
            for frame in recording.frames():
                arrival_ns = (frame.arrival_ns or frame.stamp_ns) + lap_ns
                if first_ns is None:
                    first_ns = arrival_ns
                    if joints:
                        write("/tf_static", first_ns, *_serialised(_tf(joints)))
                is_image = isinstance(frame, Image)
                if random.random() < dropped or (
                    is_image and blind_s[0] < (arrival_ns - first_ns) / 1e9 < blind_s[1]
                ):
                    continue
                frame = replace(
                    frame, stamp_ns=frame.stamp_ns + lap_ns - round(1e9 * camera_lag_s * is_image)
                )
                for name, kind, raw in _messages(frame, layout, encoding):
                    write(f"/{frame.frame}/{name}", arrival_ns, kind, raw)
            lap_ns = arrival_ns - (first_ns or 0) + 10**8
    return folder


def cloud_message(scan: Scan, layout: str) -> Any:
    extras, step = LAYOUTS[layout]
    size = 8 if layout == "float64" else 4
    fields = [*((axis, f"f{size}", k * size) for k, axis in enumerate("xyz")), *extras]
    names, formats, offsets = zip(*fields, strict=True)
    # Lost returns, as zeros or NaN, fill the last row of an organised cloud.
    height = 16 if layout == "ouster" else 1
    count = len(scan.points) + (-len(scan.points) % height or 16)
    records = np.zeros(
        count, np.dtype({"names": names, "formats": formats, "offsets": offsets, "itemsize": step})
    )
    stamp_ns, values = _stamped_values(scan, layout)
    for name in names:
        records[name][: len(scan.points)] = values.get(name, 0)
    if layout != "ouster":
        records["x"][len(scan.points) :] = np.nan
    rows = np.pad(records.view(np.uint8).reshape(height, -1), ((0, 0), (0, 6 * (height > 1))))
    described = [
        new("sensor_msgs/PointField", name, offset, FIELD_CODES[kind], 1)
        for name, kind, offset in fields
    ]
    header = header_of(replace(scan, stamp_ns=stamp_ns))
    return new(
        "sensor_msgs/PointCloud2",
        header,
        height,
        count // height,
        described,
        False,
        step,
        rows.shape[1],
        rows.ravel(),
        False,
    )


def image_message(image: Image, encoding: str) -> Any:
    if encoding == "as recorded":
        packed = np.frombuffer(image.pixels.content, np.uint8)
        return new("sensor_msgs/CompressedImage", header_of(image), "jpeg", packed)
    bgr = image.pixels.bgr() if "mono" not in encoding else None
    if bgr is not None and encoding in ("jpeg", "png"):
        packed = cv2.imencode(f".{encoding}", bgr)[1].ravel()
        return new(
            "sensor_msgs/CompressedImage",
            header_of(image),
            f"bgr8; {encoding} compressed bgr8",
            packed,
        )
    pixels = image.pixels.gray() if bgr is None else _encoded(bgr, encoding)
    if encoding == "mono16":
        pixels = (pixels.astype(np.uint16) * 257).astype(">u2")
    rows = np.pad(
        np.ascontiguousarray(pixels).view(np.uint8).reshape(len(pixels), -1), ((0, 0), (0, 4))
    )
    return new(
        "sensor_msgs/Image",
        header_of(image),
        *pixels.shape[:2],
        encoding,
        encoding == "mono16",
        rows.shape[1],
        rows.ravel(),
    )


def _stamped_values(scan: Scan, layout: str) -> tuple[int, dict[str, Any]]:
    time_s = np.asarray(scan.time_s, float)
    origin_s = time_s.max() if layout in ("velodyne", "robosense") else time_s.min()
    absolute_s = scan.stamp_ns / 1e9 + time_s
    ring = 0 if scan.ring is None else scan.ring
    values = {
        **dict(zip("xyz", scan.points.T, strict=True)),
        **dict.fromkeys(("intensity", "reflectivity"), scan.intensity),
        **dict.fromkeys(("ring", "channel"), ring),
        "line": np.arange(len(time_s)) % 6,
        "time": time_s - origin_s,
        "t": (time_s - time_s.min()) * 1e9,
        "timestamp": absolute_s * (1e9 if layout == "livox" else 1),
    }
    return scan.stamp_ns + round(origin_s * 1e9), values


def livox_bytes(scan: Scan) -> bytes:
    """The message with no points, and then the points packed at once."""
    stamp_ns, values = _stamped_values(scan, "livox")
    count, header = len(scan.points), header_of(replace(scan, stamp_ns=stamp_ns))
    empty = bytes(
        TYPES.serialize_cdr(
            TYPES.types[LIVOX](header, stamp_ns, count, 0, np.zeros(3, "u1"), []), LIVOX
        )
    )
    columns = [
        values[name] for name in ("t", "x", "y", "z", "reflectivity", "line", "line", "line")
    ]
    points = np.rec.fromarrays(columns, formats="u4,f4,f4,f4,u1,u1,u1,u1")
    return empty[:-4] + struct.pack("<I", count) + points.tobytes()[:-1]


def _encoded(bgr: Array, encoding: str) -> Array:
    if encoding in BAYER:
        mosaic = np.empty(bgr.shape[:2], np.uint8)
        for place, colour in enumerate(BAYER[encoding]):
            cells = np.s_[place // 2 :: 2, place % 2 :: 2]
            mosaic[cells] = bgr[cells][..., "bgr".index(colour)]
        return mosaic
    if encoding.startswith("yuv"):
        luma, red, blue = np.moveaxis(cv2.cvtColor(bgr, cv2.COLOR_BGR2YCrCb).astype(float), 2, 0)
        chroma = 128 + (np.where(np.arange(bgr.shape[1]) % 2, red, blue) - 128) * 224 / 255
        pairs = np.dstack([16 + luma * 219 / 255, chroma]).round().astype(np.uint8)
        return pairs[..., ::-1] if encoding == "yuv422" else pairs
    return cv2.cvtColor(bgr, cv2.COLOR_BGR2BGRA)[..., ["bgra".index(c) for c in encoding[:-1]]]


def _messages(frame: Scan | Image, layout: str, encoding: str) -> Iterator[tuple[str, str, Any]]:
    if isinstance(frame, Image):
        yield "camera_info", *_serialised(camera_info(frame))
        yield (
            "image_raw" + "/compressed" * (encoding in ("jpeg", "png", "as recorded")),
            *_serialised(image_message(frame, encoding)),
        )
    elif layout == "livox_custom":
        yield "points", LIVOX, livox_bytes(frame)
    else:
        yield "points", *_serialised(cloud_message(frame, layout))


def _serialised(message: Any) -> tuple[str, Any]:
    return message.__msgtype__, TYPES.serialize_cdr(message, message.__msgtype__)


def _tf(joints: Sequence[FixedJoint]) -> Any:
    def stamped(joint: FixedJoint) -> Any:
        T, header = (
            joint.T_parent_child,
            new("std_msgs/Header", new("builtin_interfaces/Time", 0, 0), joint.parent),
        )
        turn = new("geometry_msgs/Quaternion", *Rotation.from_matrix(T[:3, :3]).as_quat())
        transform = new("geometry_msgs/Transform", new("geometry_msgs/Vector3", *T[:3, 3]), turn)
        return new("geometry_msgs/TransformStamped", header, joint.child, transform)

    return new("tf2_msgs/TFMessage", [stamped(joint) for joint in joints])
