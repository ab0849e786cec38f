"""Which of a bag's topics are lidars and cameras, and which CameraInfo goes with which."""

import difflib
import re
from collections.abc import Sequence

from calib_nodes.errors import InputError
from calib_nodes.recordings.bag import Bag
from calib_nodes.recordings.message_types import is_livox
from calib_nodes.recordings.recording import Selection
from calib_nodes.recordings.storage import Topic
from calib_nodes.sensors.camera_calibration import is_rectified

IMAGE_KINDS = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")
INFO_KIND = "sensor_msgs/msg/CameraInfo"
PACKET_KIND = re.compile(r"(Velodyne|Pandar|[rR]slidar)(Scan|Packet)|PacketMsg|UdpFrame|Packets$")
DEPTH_NAME = re.compile(r"depth(?!ai)|disparity|confidence", re.IGNORECASE)
# The pictures that an Ouster driver makes of its own scans.
LIDAR_IMAGE_NAME = re.compile(r"(range|signal|reflec|nearir|intensity|noise|ambient)_image")
DEPTH_ENCODING = re.compile(r"^(16[US]|32[FS]|64F)C1|compressedDepth", re.IGNORECASE)


def is_cloud(topic: Topic) -> bool:
    return topic.kind == "sensor_msgs/msg/PointCloud2" or is_livox(topic)


def choose_lidars(bag: Bag, selection: Selection) -> list[str]:
    clouds = [topic.name for topic in bag.topics.values() if topic.count and is_cloud(topic)]
    packets = [topic for topic in bag.topics.values() if PACKET_KIND.search(topic.kind)]
    asked = {name.strip("/") for name in selection.points}
    for topic in packets:
        if topic.name.strip("/") in asked or not clouds:
            raise InputError(
                f"{topic.name} holds raw lidar packets ({topic.kind}): play the bag through the"
                " lidar's driver, and record the PointCloud2 that it publishes"
            )
    if not clouds:
        raise InputError(
            f"{bag.path} has no PointCloud2 messages ({_listing(bag)}): record the lidar"
        )
    # A depth camera's cloud is no lidar.
    found = [name for name in clouds if not DEPTH_NAME.search(name)] or clouds
    chosen = _asked_for(selection.points, clouds, "cloud") or found
    if len(chosen) > 1 and not selection.several_lidars:
        raise InputError(
            f"there are several lidars ({', '.join(chosen)}): choose one with --points"
        )
    return chosen


def live_lidar(topics: Sequence[Topic]) -> str:
    clouds = [t.name for t in topics if is_cloud(t) and not DEPTH_NAME.search(t.name)]
    packets = [t.name for t in topics if PACKET_KIND.search(t.kind)]
    if packets and not clouds:
        raise InputError(f"{packets[0]} holds raw packets: start the driver's point cloud node")
    return _sole(clouds, "lidar", "points")


def live_camera(topics: Sequence[Topic]) -> str:
    """Of one camera's topics, the least processed."""
    images = [t for t in topics if t.kind in IMAGE_KINDS and not DEPTH_NAME.search(t.name)]
    images.sort(key=lambda t: (is_rectified(t.name), "Compressed" in t.kind, "raw" not in t.name))
    cameras: dict[str, str] = {}
    for topic in (t for t in images if not LIDAR_IMAGE_NAME.search(t.name)):
        cameras.setdefault(camera_namespace(topic.name), topic.name)
    return _sole(sorted(cameras.values()), "camera", "image")


def _sole(names: list[str], sensor: str, argument: str) -> str:
    if not names:
        raise InputError(f"No {sensor} publishes: start its driver, and check ROS_DOMAIN_ID")
    if len(names) > 1:
        raise InputError(f"Several {sensor}s publish ({', '.join(names)}): give {argument}:=TOPIC")
    return names[0]


def choose_topic(bag: Bag, kind: str, asked: str | None, how: str) -> str:
    """The topic of this kind that was asked for, or the only one. `how` tells how to name it."""
    offered = [topic.name for topic in bag.topics.values() if topic.count and topic.kind == kind]
    short = kind.rpartition("/")[2]
    chosen = _asked_for([asked] if asked else [], offered, short) or offered
    if len(chosen) != 1:
        found = f"several {short} topics ({', '.join(chosen)})" if chosen else f"no {short} topic"
        raise InputError(f"{bag.path} has {found}: give {how}")
    return chosen[0]


def camera_candidates(bag: Bag, selection: Selection) -> list[str]:
    """The topics asked for, or else every one that holds a camera's pictures."""
    images = [t.name for t in bag.topics.values() if t.count and t.kind in IMAGE_KINDS]
    chosen = _asked_for(selection.images, images, "image")
    for name in chosen:
        if DEPTH_NAME.search(name) and _holds_depth(bag, name):
            raise InputError(f"{name} holds depth, not pictures: choose a camera with --image")
    chosen = chosen or [name for name in sorted(images) if is_camera(bag, name)]
    if not chosen:
        raise InputError(
            f"{bag.path} has no camera images ({_listing(bag)}): record an Image or"
            " CompressedImage topic; depth images don't count"
        )
    return chosen


def is_camera(bag: Bag, name: str) -> bool:
    by_name = DEPTH_NAME.search(name.split("/", 2)[-1]) or LIDAR_IMAGE_NAME.search(name)
    return not by_name and not _holds_depth(bag, name)


def camera_namespace(image_topic: str) -> str:
    """Where image_transport puts the camera's CameraInfo."""
    return image_topic.removesuffix("/compressed").rpartition("/")[0]


def info_topic(bag: Bag, image_topic: str, frame_id: str) -> str | None:
    """The CameraInfo beside the image, or else the only one for its frame."""
    infos = [t.name for t in bag.topics.values() if t.count and t.kind == INFO_KIND]
    namespace = camera_namespace(image_topic)
    for place in (image_topic.removesuffix("/compressed"), namespace):
        if f"{place}/camera_info" in infos:
            return f"{place}/camera_info"
    # One that sits beside other images belongs to those, as in a pair that shares its frame.
    taken = {camera_namespace(t.name) for t in bag.topics.values() if t.kind in IMAGE_KINDS}
    free = [name for name in infos if name.rpartition("/")[0] not in taken - {namespace}]
    frames = {name: first.content.header.frame_id for name in free if (first := bag.first(name))}
    fitting = [name for name, frame in frames.items() if frame.lstrip("/") == frame_id.lstrip("/")]
    fitting = fitting or [name for name in free if name.rpartition("/")[0] == namespace]
    return fitting[0] if len(fitting) == 1 else None


def _holds_depth(bag: Bag, name: str) -> bool:
    first = bag.first(name)
    content = None if first is None else first.content
    return bool(DEPTH_ENCODING.search(getattr(content, "encoding", getattr(content, "format", ""))))


def _asked_for(asked: Sequence[str], offered: list[str], what: str) -> list[str]:
    by_name = {name.strip("/"): name for name in offered}
    chosen = []
    for name in asked:
        match = by_name.get(name.strip("/")) or by_name.get(f"{name.strip('/')}/compressed")
        if match is None:
            nearest = difflib.get_close_matches(name, offered, 8, 0)
            cure = f"choose from {', '.join(nearest)}" if nearest else "the bag has none at all"
            raise InputError(f"there are no {what} messages on {name}: {cure}")
        chosen.append(match)
    return list(dict.fromkeys(chosen))


def _listing(bag: Bag, most: int = 8) -> str:
    names = [topic.name for topic in bag.topics.values() if topic.count]
    return "it has " + ", ".join(names[:most]) + (" and more" if len(names) > most else "")
