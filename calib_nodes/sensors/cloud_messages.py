"""PointCloud2, LaserScan and Livox messages to scans, from rosbags or from rclpy alike."""

from dataclasses import replace
from typing import Any

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.errors import InputError
from calib_nodes.sensors.cloud_units import in_metres
from calib_nodes.sensors.field_checks import FieldChecks
from calib_nodes.sensors.frames import Scan
from calib_nodes.sensors.laser_scans import flattened, laser_scan
from calib_nodes.sensors.limits import check_length, check_point_count
from calib_nodes.sensors.settings import SWEEP_STAMPS, UNSTATED, SensorSettings
from calib_nodes.sensors.spinning import SpinRecovery
from calib_nodes.sensors.stamps import StampSource, add_note, header_frame
from calib_nodes.sensors.sweep_stamps import sweep_note
from calib_nodes.sensors.turns import TurnJoiner

# PointField's datatype codes.
FIELD_TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8"), 1))
LIVOX_FIELDS = ("offset_time", "x", "y", "z", "reflectivity")


class ScanDecoder:
    """Decodes one topic, and keeps what it learns about that lidar."""

    def __init__(
        self, topic: str, settings: SensorSettings = UNSTATED, arrives_late: bool = False
    ) -> None:
        """`arrives_late`: the clouds come a whole sweep after their stamps."""
        self.topic, self._settings, self._arrives_late = topic, settings, arrives_late
        self.notes: list[str] = []
        # What the time offset refers to, where the latest cloud had no point times.
        self.sweep_note = ""
        # Set this to name the frame otherwise than the messages do.
        self.frame: str | None = None
        self._stamps = StampSource(topic, self.notes)
        share = SWEEP_STAMPS.get(settings.sweep_stamp, 0.0 if arrives_late else 1.0)
        self._spin = SpinRecovery(with_times=True, stamp_share=share)
        self._checks, self._turns = FieldChecks(topic, self.notes), TurnJoiner(share)

    def decode(self, message: Any, arrival_ns: int | None = None) -> Scan:
        """One cloud by itself."""
        cloud = self._as_sent(message, arrival_ns)
        return cloud if cloud.is_planar else self._completed(cloud)

    def add(self, message: Any, arrival_ns: int | None = None) -> list[Scan]:
        """The scans that this cloud completes, as it may be only a part of a turn."""
        cloud = self._as_sent(message, arrival_ns)
        if cloud.is_planar:
            return [cloud]
        turns = self._turns.add(cloud) if len(cloud.points) else []
        if self._turns.has_joined:
            add_note(self.notes, f"Each cloud on {self.topic} is part of a turn. They were joined.")
        return list(map(self._completed, turns))

    def finish(self) -> list[Scan]:
        return list(map(self._completed, self._turns.finish()))

    def _as_sent(self, message: Any, arrival_ns: int | None) -> Scan:
        fields = None if hasattr(message, "ranges") else message_fields(message, self.topic)
        stamp_ns = self._stamps.stamp_ns(message, arrival_ns)
        frame = self.frame or header_frame(message) or "lidar"
        if fields is None:
            return replace(laser_scan(message, stamp_ns, frame, self.topic), arrival_ns=arrival_ns)
        scan = flattened(self._checks.scan(fields, stamp_ns, frame, self.topic))
        return replace(in_metres(scan, self._settings.cloud_unit), arrival_ns=arrival_ns)

    def _completed(self, given: Scan) -> Scan:
        scan = self._spin.complete(given)
        if given.time_s is not None:
            self.sweep_note = ""
        elif len(scan.points):
            period_s = None if scan.time_s is None else self._spin.period_s
            stated = self._settings.sweep_stamp
            self.sweep_note = sweep_note(self.topic, stated, self._arrives_late, period_s)
        return scan


def message_fields(message: Any, topic: str) -> dict[str, Array]:
    """Each field's values, one a point, without a copy. Padded rows stay rows."""
    if hasattr(message, "timebase"):
        return _livox_fields(message)
    if not hasattr(message, "point_step"):
        raise InputError(f"{topic} holds no point clouds: choose a PointCloud2 or LaserScan topic")
    height, width, step = int(message.height), int(message.width), int(message.point_step)
    check_point_count(height * width, topic)
    content = np.frombuffer(message.data, np.uint8)
    if height * width == 0:
        return {axis: np.empty(0) for axis in "xyz"}
    # Some drivers leave row_step at zero, or at its value before a filter removed points.
    row_step = int(message.row_step)
    if row_step < width * step or len(content) == height * width * step:
        row_step = width * step
    check_length((height - 1) * row_step + width * step, len(content), f"a cloud on {topic}")
    is_padded = row_step > width * step
    shape = (height, width) if is_padded else (height * width,)
    strides = (row_step, step) if is_padded else (step,)
    fields: dict[str, Array] = {}
    for field in message.fields:
        if field.datatype not in FIELD_TYPES:
            continue
        kind = np.dtype((">" if message.is_bigendian else "<") + FIELD_TYPES[field.datatype])
        if field.offset + kind.itemsize > step:
            raise InputError(
                f"the field {field.name!r} on {topic} lies outside its {step}-byte point:"
                " the publisher's layout is wrong"
            )
        fields[field.name] = np.ndarray(shape, kind, content, field.offset, strides)
    return fields


def _livox_fields(message: Any) -> dict[str, Array]:
    points = message.points
    if isinstance(points, np.ndarray):
        return {name: points[name] for name in LIVOX_FIELDS}
    return {name: np.array([getattr(point, name) for point in points]) for name in LIVOX_FIELDS}
