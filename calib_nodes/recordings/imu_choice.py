"""Which topics are IMUs, in a bag or live."""

from collections.abc import Sequence

from calib_nodes.errors import InputError
from calib_nodes.recordings.bag import Bag
from calib_nodes.recordings.storage import TopicSource
from calib_nodes.recordings.topic_choice import asked_for, frame_of, topics_of
from calib_nodes.recordings.topic_names import named_apart, words

IMU = "sensor_msgs/msg/Imu"


def imu_topics(source: TopicSource) -> list[str]:
    """One for each IMU. An orientation filter repeats the driver's readings in the same frame."""

    def rank(topic: str) -> tuple[bool, int, int]:
        return "raw" not in words(topic), -source.topics[topic].count, len(topic)

    chosen: list[str] = []
    for topic in sorted(topics_of(source, IMU), key=rank):
        if not any(_are_one(source, topic, other) for other in chosen):
            chosen.append(topic)
    return sorted(chosen)


def choose_imus(bag: Bag, asked: Sequence[str] | None) -> list[str]:
    if asked is None:
        return []
    if chosen := asked_for(asked, topics_of(bag, IMU), "Imu") or imu_topics(bag):
        return chosen
    raise InputError(f"{bag.path} has no sensor_msgs/Imu messages: record them, or leave out --imu")


def _are_one(source: TopicSource, a: str, b: str) -> bool:
    return frame_of(source, a) == frame_of(source, b) and not named_apart(a, b)
