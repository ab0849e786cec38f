"""What a recording holds, sensor by sensor, in words."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import islice

import numpy as np

from calib_nodes.recordings.bag import Bag
from calib_nodes.recordings.recording import Recording, imu_readings, imus_of
from calib_nodes.recordings.topic_choice import is_cloud
from calib_nodes.sensors.cloud_messages import message_fields
from calib_nodes.sensors.frames import Image, Scan

# Rates and clocks are judged from this many frames, and IMU readings, at the start.
LOOKED_AT_FRAMES, LOOKED_AT_READINGS = 300, 2000


def describe_topics(bag: Bag) -> Iterator[str]:
    for topic in sorted(bag.topics.values(), key=lambda topic: topic.name):
        yield f"{topic.name}  {topic.kind}  {topic.count} messages"
        first = bag.first(topic.name) if topic.count and is_cloud(topic) else None
        if first is not None:
            yield f"    {_layout(first.content, topic.name)}"


def describe_sensors(recording: Recording) -> Iterator[str]:
    firsts: dict[str, Scan | Image] = {}
    stamps_ns, leads_s = defaultdict(list), defaultdict(list)
    for frame in islice(recording.frames(), LOOKED_AT_FRAMES if recording.is_drive else 2):
        name = f"{_kind(frame)} {frame.frame}"
        firsts.setdefault(name, frame)
        stamps_ns[name].append(frame.stamp_ns)
        if frame.arrival_ns is not None:
            leads_s[name].append((frame.stamp_ns - frame.arrival_ns) / 1e9)
    lidar = next((name for name, frame in firsts.items() if isinstance(frame, Scan)), "")
    for name, frame in firsts.items():
        parts = [_scan(frame) if isinstance(frame, Scan) else _image(frame)]
        if len(stamps_ns[name]) > 1 and recording.is_drive:
            steps_s = np.diff(stamps_ns[name]) / 1e9
            parts.append(f"{1 / np.median(steps_s):.1f} Hz, longest gap {steps_s.max():.2f} s")
        if isinstance(frame, Image) and leads_s[name] and leads_s[lidar] and recording.is_drive:
            apart_s = np.median(leads_s[lidar]) - np.median(leads_s[name])
            parts.append(f"by arrival times, lidar stamp = camera stamp {apart_s:+.3f} s")
        yield f"{name}: {'; '.join(parts)}"
    yield from _imus(recording)
    if not recording.is_drive:
        yield f"{recording.frame_count // (1 + len(recording.cameras))} still view(s)"
    for joint in recording.tf_tree:
        yield f"static TF: {joint.parent} -> {joint.child}"


def _kind(frame: Scan | Image) -> str:
    return "camera" if isinstance(frame, Image) else "2D lidar" if frame.is_planar else "lidar"


def _imus(recording: Recording) -> Iterator[str]:
    readings = list(islice(imu_readings(recording), LOOKED_AT_READINGS))
    for name in imus_of(recording):
        own = [reading for reading in readings if reading.frame == name]
        span_s = (own[-1].stamp_ns - own[0].stamp_ns) / 1e9 if own else 0.0
        parts = [f"{(len(own) - 1) / span_s:.0f} Hz"] if span_s > 0 else []
        forces = [np.linalg.norm(r.values[3:]) for r in own if np.isfinite(r.values[3:]).all()]
        # Gravity dominates, so this shows the unit: about 9.8 in m/s², and 1 in g.
        parts.append(
            f"median acceleration {np.median(forces):.3g}" if forces else "no accelerations"
        )
        yield f"IMU {name}: {'; '.join(parts)}"


def _layout(message: object, topic: str) -> str:
    values = message_fields(message, topic)
    offsets = {field.name: f"@{field.offset}" for field in getattr(message, "fields", ())}
    fields = ", ".join(
        f"{n} {column.dtype.name}{offsets.get(n, '')}" for n, column in values.items()
    )
    return f"{fields}; step {getattr(message, 'point_step', 'none')}"


def _scan(scan: Scan) -> str:
    rings = "no rings" if scan.ring is None else f"{len(np.unique(scan.ring))} rings"
    intensity = "no intensity" if scan.intensity is None else "intensity"
    times = "no point times"
    if scan.time_s is not None:
        times = f"point times {scan.time_s.min():+.3f} to {scan.time_s.max():+.3f} s from the stamp"
    if scan.is_planar:
        rings = f"over {np.degrees(np.ptp(np.unwrap(np.arctan2(*scan.points.T[1::-1])))):.0f}°"
    return f"{len(scan.points)} points, {rings}, {intensity}, {times}"


def _image(image: Image) -> str:
    lens = image.intrinsics
    if lens.origin == "unknown":
        return f"{lens.width}x{lens.height}, with no intrinsics: a run will find its lens"
    terms = " ".join(f"{value:.4g}" for value in lens.distortion) or "none"
    return (
        f"{lens.width}x{lens.height}, {lens.model}, focal length {lens.K[0, 0]:.0f} px,"
        f" distortion {terms}" + f"; from {lens.topic}" * bool(lens.topic)
    )
