"""A rotor's angle over time, from a JointState topic or a stated speed, as a path about z."""

from collections.abc import Sequence

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.errors import InputError
from calib_nodes.geometry.poses import pose, rotation_matrix
from calib_nodes.geometry.trajectory import Trajectory, split_at_gaps
from calib_nodes.recordings.bag import Bag
from calib_nodes.recordings.topic_choice import choose_topic
from calib_nodes.sensors.stamps import StampSource

JOINT_STATE = "sensor_msgs/msg/JointState"
# A joint that moves less than this is not the rotor.
MIN_TRAVEL_RAD = np.radians(5)
# A pause in the angles this long is a gap, across which the rotor may have done anything.
MAX_GAP_NS = 500_000_000
STEADY_STEP_NS = 20_000_000


def read_rotor(bag: Bag, topic: str | None) -> list[Trajectory]:
    """The path of the one joint that moves. `topic` may be TOPIC:JOINT."""
    topic, _, joint = (topic or "").partition(":")
    name = choose_topic(bag, JOINT_STATE, topic, "--angle TOPIC, or a steady --speed")
    stamps = StampSource(name, [])
    samples: dict[str, list[tuple[int, float]]] = {}
    for message in bag.messages([name]):
        stamp_ns = stamps.stamp_ns(message.content, message.arrival_ns)
        for each, angle in zip(
            message.content.name or [""], message.content.position, strict=False
        ):
            if np.isfinite(angle):
                samples.setdefault(each, []).append((stamp_ns, float(angle)))
    moving = [
        each for each, rows in samples.items() if np.ptp([a for _, a in rows]) > MIN_TRAVEL_RAD
    ]
    if joint not in moving and (joint or len(moving) != 1):
        raise InputError(
            f"{name} has {len(moving)} moving joints ({', '.join(moving) or 'none'}): record the "
            f"rotor while it turns, and name it with --angle {name}:JOINT if there are several"
        )
    stamps_ns, angles = zip(*samples[joint or moving[0]], strict=True)
    return split_at_gaps(np.array(stamps_ns), _about_z(np.array(angles)), MAX_GAP_NS)


def steady_rotor(first_ns: int, last_ns: int, speed_rad_s: float) -> list[Trajectory]:
    stamps_ns = np.arange(first_ns - MAX_GAP_NS, last_ns + MAX_GAP_NS, STEADY_STEP_NS)
    return [Trajectory(stamps_ns, _about_z(speed_rad_s * (stamps_ns - first_ns) / 1e9))]


def swept_rad(tracks: Sequence[Trajectory], first_ns: int, last_ns: int) -> float:
    """How much of a turn the rotor covers in this time."""
    path = Trajectory.joined(tracks)
    R = path.T_world_sensor[(path.stamps_ns >= first_ns) & (path.stamps_ns <= last_ns)]
    return float(np.ptp(np.unwrap(np.arctan2(R[:, 1, 0], R[:, 0, 0])))) if len(R) else 0.0


def _about_z(angles: Array) -> Array:
    return pose(rotation_matrix(angles[:, None] * [0, 0, 1]))
