"""Which topics are lidars and cameras, and which CameraInfo goes with which: in a bag, or live."""

import difflib
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product

from calib_nodes.errors import InputError
from calib_nodes.geometry.frame_tree import ROBOT_FRAMES
from calib_nodes.recordings.bag import Bag
from calib_nodes.recordings.recording import Selection
from calib_nodes.recordings.storage import Topic, TopicSource, is_livox
from calib_nodes.recordings.topic_names import (
    FILTERED_RANK,
    LIDAR_IMAGE_NAME,
    THERMAL_NAME,
    WORLD_FRAME,
    camera_namespace,
    copy_rank,
    is_cameras_cloud,
    is_depth_name,
    is_filtered_from,
    is_map_name,
    named_apart,
    words,
)
from calib_nodes.sensors.camera_calibration import is_rectified
from calib_nodes.sensors.cloud_fields import scan_from_fields
from calib_nodes.sensors.cloud_messages import message_fields
from calib_nodes.sensors.laser_scans import LASER_SCAN, flattened
from calib_nodes.sensors.stamps import header_frame
from calib_nodes.sensors.transports import READ_TRANSPORTS, base_topic, video_error

READ_VIDEO_KINDS = (
    "ffmpeg_image_transport_msgs/msg/FFMPEGPacket",
    "foxglove_msgs/msg/CompressedVideo",
)
IMAGE_KINDS = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage", *READ_VIDEO_KINDS)
INFO_KIND = "sensor_msgs/msg/CameraInfo"
PACKET_KIND = re.compile(r"(Velodyne|Pandar|[rR]slidar)(Scan|Packet)|PacketMsg|UdpFrame|Packets$")
VIDEO_KIND = re.compile(r"FFMPEGPacket|theora.*Packet|CompressedVideo|[hH]26[45x]")
NO_LIDAR_NAME = "a map or a depth camera's cloud"
DEPTH_ENCODING = re.compile(r"^(16S|32[FS]|64F)C1|compressedDepth", re.IGNORECASE)


def is_cloud(topic: Topic) -> bool:
    return topic.kind == "sensor_msgs/msg/PointCloud2" or is_livox(topic)


def topics_of(source: TopicSource, *kinds: str) -> list[str]:
    return sorted(t.name for t in source.topics.values() if t.count and t.kind in kinds)


def frame_of(source: TopicSource, topic: str) -> str:
    """Empty if no message has come, or it names none."""
    first = source.first(topic)
    return header_frame(first.content) if first else ""


def lidar_candidates(source: TopicSource) -> list[str]:
    """The clouds that their names do not rule out."""
    clouds = [topic.name for topic in source.topics.values() if topic.count and is_cloud(topic)]
    return [name for name in clouds if not is_cameras_cloud(name) and not is_map_name(name)]


def is_planar(source: TopicSource, topic: str) -> bool:
    """Whether it is a 2D lidar's. A cloud counts as 3D until a first message shows otherwise."""
    if topic in source.topics and source.topics[topic].kind == LASER_SCAN:
        return True
    # A faulty cloud is reported when it is decoded for use.
    with suppress(InputError):
        if (first := source.first(topic)) is not None:
            fields = message_fields(first.content, topic)
            return flattened(scan_from_fields(fields, 0, "", topic)).is_planar
    return False


def lidar_topics(source: TopicSource) -> list[str]:
    """One for each 3D lidar. Where there is none, one for each 2D lidar."""
    clouds = _without_copies(source, lidar_candidates(source))
    if len(clouds) == 1 and not topics_of(source, LASER_SCAN):
        return clouds
    return [name for name in clouds if not is_planar(source, name)] or scanner_topics(source)


def scanner_topics(source: TopicSource) -> list[str]:
    """One for each 2D lidar, less the scans that are cut from a 3D sensor's data, or merged."""
    clouds = lidar_candidates(source)
    planar = [name for name in clouds if is_planar(source, name)]
    frames_3d = {frame_of(source, name) for name in clouds if name not in planar} - {""}
    scans = [
        name
        for name in topics_of(source, LASER_SCAN)
        if frame_of(source, name) not in frames_3d
        and not any(map(is_cameras_cloud, (name, frame_of(source, name))))
    ]
    # Many drivers publish each scan as a cloud too, without its beams' times.
    frames_2d = {frame_of(source, name) for name in scans}
    named = _without_copies(
        source, scans + [n for n in planar if frame_of(source, n) not in frames_2d]
    )
    own = [name for name in named if frame_of(source, name) not in ROBOT_FRAMES]
    return own if own or frames_3d else named


def _without_copies(source: TopicSource, named: list[str]) -> list[str]:
    if len(named) < 2:
        return named
    frames = {name: frame_of(source, name) for name in named}
    own = [name for name in named if not WORLD_FRAME.fullmatch(frames[name])] or named
    return [name for name in own if not any(_is_copy(name, other, frames) for other in own)]


def _is_copy(topic: str, of: str, frames: Mapping[str, str]) -> bool:
    """Whether `topic` repeats `of`. While a frame is unknown, one namespace counts as one frame."""
    if copy_rank(topic) <= copy_rank(of) or named_apart(topic, of):
        return False
    is_beside = topic.rpartition("/")[0] == of.rpartition("/")[0]
    is_one_frame = frames[topic] == frames[of] if frames[topic] and frames[of] else is_beside
    if copy_rank(topic) == FILTERED_RANK:
        return is_one_frame or is_filtered_from(topic, of)
    return is_one_frame and is_beside


def check_is_not_packets(topic: Topic) -> None:
    if PACKET_KIND.search(topic.kind):
        raise InputError(
            f"{topic.name} holds raw lidar packets ({topic.kind}): pass them through the lidar's"
            " driver, and use the PointCloud2 that it publishes"
        )


def check_is_readable(topic: Topic) -> None:
    """Refuses the kinds of video that are not decoded here."""
    if VIDEO_KIND.search(topic.kind) and topic.kind not in READ_VIDEO_KINDS:
        raise video_error(topic.name, topic.kind.rpartition("/")[2])


def without_frames(bag: Bag, selection: Selection) -> tuple[Selection, dict[str, str]]:
    """`--points TOPIC:FRAME` picks one of the lidars that share a topic. Gives each topic's."""
    names, frames = [], {}
    for name, _, frame in (each.partition(":") for each in selection.points):
        names.append(name)
        if frame := frame.lstrip("/"):
            (topic,) = asked_for([name], _clouds_and_scans(bag), "cloud")
            if topic in frames:
                raise InputError(f"only one of the lidars on {topic} can be used: name one")
            if all(header_frame(message.content) != frame for message in bag.messages([topic])):
                raise InputError(
                    f"no cloud on {topic} is in the frame {frame}: see `calib inspect`"
                )
            frames[topic] = frame
    return replace(selection, points=tuple(names)), frames


def choose_lidars(bag: Bag, selection: Selection, notes: list[str]) -> list[str]:
    """Their topics, with the 3D lidars first."""
    offered, lidars = _clouds_and_scans(bag), lidar_topics(bag)
    asked = {name.strip("/") for name in selection.points}
    lacks_3d = all(is_planar(bag, name) for name in lidars)
    # The driver of a 3D lidar often publishes a LaserScan beside its packets.
    wants_3d = lacks_3d and not asked and selection.scanners is None
    for topic in bag.topics.values():
        if topic.name.strip("/") in asked or (topic.count and wants_3d):
            check_is_not_packets(topic)
    if not offered:
        raise InputError(
            f"{bag.path} has no PointCloud2 or LaserScan messages ({_listing(bag)}): record the"
            " lidar"
        )
    scanners = _chosen_scanners(bag, selection.scanners)
    clouds = [name for name in offered if bag.topics[name].kind != LASER_SCAN]
    found = (scanners if lacks_3d else ()) or lidars or clouds or offered
    chosen = list(
        dict.fromkeys([*(asked_for(selection.points, offered, "cloud") or found), *scanners])
    )
    chosen.sort(key=lambda name: is_planar(bag, name))
    if len(chosen) > 1 and not selection.several_lidars:
        raise InputError(
            f"there are several lidars ({', '.join(chosen)}): choose one with --points, "
            "or use `calib rig`"
        )
    if not lidars and not asked and not scanners:
        notes.append(f"{chosen[0]} is named like {NO_LIDAR_NAME}, and was used as the lidar.")
    passed = [name for name in clouds if name not in lidars and not is_cameras_cloud(name)]
    passed = [name for name in passed if not is_planar(bag, name)]
    if lidars and passed and not asked:
        notes.append(
            "These topics look like a map or a copy of a lidar's cloud, and were left out: "
            f"{', '.join(passed)}. If one is a separate lidar, name it with --points."
        )
    return chosen


def _clouds_and_scans(bag: Bag) -> list[str]:
    topics = bag.topics.values()
    return [t.name for t in topics if t.count and (is_cloud(t) or t.kind == LASER_SCAN)]


def _chosen_scanners(bag: Bag, asked: Sequence[str] | None) -> list[str]:
    if asked is None:
        return []
    planar = [name for name in _clouds_and_scans(bag) if is_planar(bag, name)]
    if chosen := asked_for(asked, planar, "2D lidar") or scanner_topics(bag):
        return chosen
    if planar:
        raise InputError(
            f"{planar[0]} seems to be made from another sensor's data: if it is a separate 2D "
            f"lidar, give --scan {planar[0]}"
        )
    raise InputError(f"{bag.path} has no 2D lidar ({_listing(bag)}): leave out --scan")


def choose_topic(bag: Bag, kind: str, asked: str | None, how: str) -> str:
    """The topic of this kind that was asked for, or the only one. `how` tells how to name it."""
    offered, short = topics_of(bag, kind), kind.rpartition("/")[2]
    chosen = asked_for([asked] if asked else [], offered, short) or offered
    if len(chosen) != 1:
        found = f"several {short} topics ({', '.join(chosen)})" if chosen else f"no {short} topic"
        raise InputError(f"{bag.path} has {found}: give {how}")
    return chosen[0]


def camera_topics(source: TopicSource) -> list[str]:
    """Every topic that holds a camera's pictures. If all is video of an unread kind, says so."""
    names = [
        name
        for name in topics_of(source, *IMAGE_KINDS)
        if not (is_depth_name(name) or LIDAR_IMAGE_NAME.search(name) or _holds_depth(source, name))
    ]
    for topic in () if names else source.topics.values():
        if topic.count:
            check_is_readable(topic)
    return names


def camera_candidates(bag: Bag, selection: Selection) -> list[str]:
    """The topics asked for, or else every one that holds a camera's pictures."""
    images = topics_of(bag, *IMAGE_KINDS)
    for name in selection.images:
        ways = [t for t in bag.topics.values() if base_topic(t.name).strip("/") == name.strip("/")]
        named = [t for t in bag.topics.values() if t.name.strip("/") == name.strip("/")]
        for topic in named or ways * all(way.name not in images for way in ways):
            check_is_readable(topic)
    chosen = asked_for(selection.images, images, "image")
    for name in chosen:
        if "depth" in name.lower() and _holds_depth(bag, name):
            raise InputError(f"{name} holds depth, not pictures: choose a camera with --image")
    chosen = chosen or camera_topics(bag)
    if not chosen:
        others = f"{images[0]} looks like a depth image or a lidar's range image" if images else ""
        raise InputError(
            f"{bag.path} has no camera images ({others or _listing(bag)}): record an Image or"
            " CompressedImage topic" + ", or name one with --image" * bool(images)
        )
    return chosen


def info_topic(source: TopicSource, image_topic: str, frame_id: str) -> str | None:
    """The CameraInfo beside the image, or else the only one for its frame."""
    infos, namespace = topics_of(source, INFO_KIND), camera_namespace(image_topic)
    # Older ZED wrappers put the raw lens beside the rectified one, which has the usual name.
    own = "_rect" if is_rectified(image_topic) else "_raw"
    for place, ending in product((base_topic(image_topic), namespace), (own, "")):
        if f"{place}/camera_info{ending}" in infos:
            return f"{place}/camera_info{ending}"
    # A CameraInfo in another image's namespace belongs to that image, even if a stereo pair shares
    # one frame.
    taken = {camera_namespace(t.name) for t in source.topics.values() if t.kind in IMAGE_KINDS}
    free = [name for name in infos if name.rpartition("/")[0] not in taken - {namespace}]
    free = [name for name in free if not is_depth_name(name) and not named_apart(name, image_topic)]
    fitting = [name for name in free if source.first(name) and frame_of(source, name) == frame_id]
    fitting = fitting or [name for name in free if name.rpartition("/")[0] == namespace]
    if len(fitting) > 1:
        fitting = [name for name in fitting if ("raw" in words(name)) == (own == "_raw")]
    return fitting[0] if len(fitting) == 1 else None


def _holds_depth(source: TopicSource, name: str) -> bool:
    first = source.first(name)
    content = None if first is None else first.content
    encoding = getattr(content, "encoding", getattr(content, "format", ""))
    # Thermal cameras give this encoding too.
    if encoding.upper().startswith("16UC1") and not THERMAL_NAME.search(name.lower()):
        return True
    return bool(DEPTH_ENCODING.search(encoding))


def asked_for(asked: Sequence[str], offered: list[str], what: str) -> list[str]:
    by_name = {name.strip("/"): name for name in offered}
    chosen = []
    for name in asked:
        ways = (by_name.get(name.strip("/") + transport) for transport in READ_TRANSPORTS)
        match = next(filter(None, ways), None)
        if match is None:
            nearest = difflib.get_close_matches(name, offered, 8, 0)
            cure = f"choose from {', '.join(nearest)}" if nearest else "the bag has none at all"
            raise InputError(f"there are no {what} messages on {name}: {cure}")
        chosen.append(match)
    return list(dict.fromkeys(chosen))


def _listing(bag: Bag, most: int = 8) -> str:
    names = [topic.name for topic in bag.topics.values() if topic.count]
    return "it has " + ", ".join(names[:most]) + (" and more" if len(names) > most else "")
