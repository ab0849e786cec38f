"""Small bags and live-like graphs with any topics, made of the simulation's frames."""

import gzip
import struct
from dataclasses import replace

import numpy as np
from rosbags.rosbag2 import Writer

from benchmarks.rewriting import cloud_message, image_message, new
from calib_nodes.recordings.storage import Message, Topic
from calib_nodes.simulation.bag import TYPES, camera_info
from calib_nodes.simulation.recording import simulate

DRIVE = simulate(0)
SCAN, IMAGE = DRIVE.scan(0.0), DRIVE.image(0.0)


def cloud(frame="lidar", layout="velodyne", scan=SCAN, **change):
    return cloud_message(replace(scan, frame=frame, **change), layout)


def sweep(frame="laser"):
    """A LaserScan of nine beams, a metre long."""
    angles_times_limits = (-0.4, 0.4, 0.1, 0.001, 0.1, 0.1, 10.0)
    header = cloud(frame).header
    return new("sensor_msgs/LaserScan", header, *angles_times_limits, *np.ones((2, 9), "f4"))


def reading(frame="imu_link"):
    """An Imu at rest."""
    rates, forces = (new("geometry_msgs/Vector3", 0.0, 0.0, z) for z in (0.0, 9.81))
    turn, spread = new("geometry_msgs/Quaternion", 0.0, 0.0, 0.0, 1.0), np.zeros(9)
    return new("sensor_msgs/Imu", cloud(frame).header, turn, spread, rates, spread, forces, spread)


def picture(frame="camera", encoding="mono8", image=IMAGE, **change):
    return image_message(replace(image, frame=frame, **change), encoding)


def zstd(raw):
    """As image_transport's plugin packs it."""
    header = struct.pack("<IIBII", raw.height, raw.width, 0, raw.step, len(raw.encoding))
    content = header + raw.encoding.encode() + gzip.compress(raw.data.tobytes(), 1)
    return new("sensor_msgs/CompressedImage", raw.header, "zstd", np.frombuffer(content, np.uint8))


def info(frame="camera", k1=0.0, focal=500.0, baseline=0.0, **change):
    K = np.array([[focal, 0, 320], [0, focal, 240], [0, 0, 1.0]])
    P = np.column_stack([K, [-focal * baseline, 0, 0]])
    fields = {"k": K.ravel(), "p": P.ravel(), "d": np.array([k1, 0, 0, 0, 0.0]), **change}
    return replace(camera_info(replace(IMAGE, frame=frame)), **fields)


def write_bag(folder, rows):
    """`rows` is a message for each topic, or yields (arrival in ns, topic, message)."""
    if isinstance(rows, dict):
        rows = [(SCAN.stamp_ns, *row) for row in rows.items()]
    folder.parent.mkdir(parents=True, exist_ok=True)
    with Writer(folder, version=8) as writer:
        connections = {}
        for arrival_ns, topic, message in rows:
            kind = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=TYPES)
            writer.write(connections[topic], arrival_ns, TYPES.serialize_cdr(message, kind))
    return folder


class Published:
    """A graph on which these messages have come, or, unless `heard`, none yet."""

    def __init__(self, messages, heard=True):
        self.topics = {name: Topic(name, m.__msgtype__, 1) for name, m in messages.items()}
        self._firsts = {name: Message(name, 0, m) for name, m in messages.items() if heard}

    def first(self, topic):
        return self._firsts.get(topic)

    def messages(self, topics):
        return filter(None, map(self.first, topics))
