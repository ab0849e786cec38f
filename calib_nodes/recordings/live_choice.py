"""The lidar and the cameras of a running robot, by the rules that a bag's are chosen by."""

from calib_nodes.errors import InputError
from calib_nodes.recordings.camera_choice import as_published, known_fault, one_topic_each
from calib_nodes.recordings.storage import TopicSource
from calib_nodes.recordings.topic_choice import (
    NO_LIDAR_NAME,
    camera_topics,
    check_is_not_packets,
    is_cloud,
    lidar_topics,
)
from calib_nodes.sensors.laser_scans import LASER_SCAN


def live_lidar(source: TopicSource) -> str:
    """A map or a camera's cloud is never taken unasked: the lidar may be slower to start."""
    lidars, topics = lidar_topics(source), source.topics.values()
    # The driver of a 3D lidar often publishes a LaserScan beside its packets.
    if all(source.topics[name].kind == LASER_SCAN for name in lidars):
        for topic in topics:
            check_is_not_packets(topic)
    if not lidars and (clouds := [topic.name for topic in topics if is_cloud(topic)]):
        raise InputError(
            f"No lidar publishes, and {clouds[0]} is named like {NO_LIDAR_NAME}:"
            " start the lidar's driver, or give points:=TOPIC"
        )
    return _sole(lidars, "lidar", "points")


def live_camera(source: TopicSource, lens_model: str, has_file: bool) -> str:
    return _sole(live_cameras(source, lens_model, has_file), "camera", "image")


def live_cameras(source: TopicSource, lens_model: str, has_file: bool) -> list[str]:
    """With an intrinsics file, a camera that lacks CameraInfo may be the one that is meant."""
    published = [as_published(source, topic, lens_model) for topic in camera_topics(source)]
    cameras = one_topic_each(source, published)
    sound = [camera for camera in cameras if has_file or not known_fault(source, camera)]
    return [camera.topic for camera in sound or cameras]


def _sole(names: list[str], sensor: str, argument: str) -> str:
    if not names:
        raise InputError(f"No {sensor} publishes: start its driver, and check ROS_DOMAIN_ID")
    if len(names) > 1:
        raise InputError(f"Several {sensor}s publish ({', '.join(names)}): give {argument}:=TOPIC")
    return names[0]
