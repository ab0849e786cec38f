"""IMUs and 2D lidars are calibrated only on request. These are the notes on those left out."""

from collections.abc import Collection

from calib_nodes.diagnostic import Diagnostic
from calib_nodes.recordings.imu_choice import imu_topics
from calib_nodes.recordings.storage import TopicSource
from calib_nodes.recordings.topic_choice import frame_of, scanner_topics

IMU_LEFT_OUT = Diagnostic("imu_left_out", "The IMU on {} was left out: {} calibrates it.")
SCANNER_LEFT_OUT = Diagnostic(
    "scanner_left_out", "The 2D lidar on {} was left out: {} calibrates it."
)


def left_out_sensors(
    source: TopicSource, used_topics: Collection[str], for_imu: str, for_scanner: str
) -> list[Diagnostic]:
    """`for_imu` and `for_scanner` are what the user must type to include one."""
    notes = []
    for note, topics, cure in (
        (IMU_LEFT_OUT, imu_topics(source), for_imu),
        (SCANNER_LEFT_OUT, scanner_topics(source), for_scanner),
    ):
        # The user may have named another topic of the same sensor, such as a filtered one.
        kinds = {source.topics[topic].kind for topic in topics}
        alike = [t for t in used_topics if t in source.topics and source.topics[t].kind in kinds]
        used = {frame_of(source, topic) for topic in alike if topic not in topics}
        notes += [
            note.filled(topic, cure).about(frame_of(source, topic))
            for topic in topics
            if topic not in used_topics and frame_of(source, topic) not in used
        ]
    return notes
