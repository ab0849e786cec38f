"""What an IMU reads, and its decoding from a sensor_msgs/Imu of rosbags or of rclpy."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.sensors.stamps import StampSource, header_frame


@dataclass(frozen=True, eq=False)
class ImuReading:
    """One message, in the driver's own units. Stamps may repeat."""

    stamp_ns: int
    frame: str
    # The three rates of turn, then the three specific forces. NaN where the driver gives none.
    values: Array
    arrival_ns: int | None = None


@dataclass(frozen=True, eq=False)
class ImuSamples:
    """In the IMU's own axes. At rest the specific force points up. NaN is unknown."""

    frame: str
    stamps_ns: Array
    rates_rad_s: Array
    forces_m_s2: Array

    @cached_property
    def period_s(self) -> float:
        return float(np.median(np.diff(self.stamps_ns))) / 1e9 if len(self.stamps_ns) > 1 else 0.0

    def select(self, keep: Array | slice) -> "ImuSamples":
        return replace(
            self,
            stamps_ns=self.stamps_ns[keep],
            rates_rad_s=self.rates_rad_s[keep],
            forces_m_s2=self.forces_m_s2[keep],
        )


class ImuDecoder:
    """Decodes one topic. The message's `orientation` is a filter's output, and is ignored."""

    def __init__(self, topic: str) -> None:
        self.topic = topic
        self.notes: list[str] = []
        # Set this to name the frame otherwise than the messages do.
        self.frame: str | None = None
        self._stamps = StampSource(topic, self.notes)

    def decode(self, message: Any, arrival_ns: int | None = None) -> ImuReading:
        values = [
            *_vector(message.angular_velocity, message.angular_velocity_covariance),
            *_vector(message.linear_acceleration, message.linear_acceleration_covariance),
        ]
        frame = self.frame or header_frame(message) or self.topic.strip("/")
        stamp_ns = self._stamps.stamp_ns(message, arrival_ns)
        return ImuReading(stamp_ns, frame, np.array(values, float), arrival_ns)


def _vector(vector: Any, covariance: Any) -> tuple[float, ...]:
    """A covariance that begins with -1 marks a quantity that the IMU does not measure."""
    return (np.nan,) * 3 if covariance[0] == -1 else (vector.x, vector.y, vector.z)
