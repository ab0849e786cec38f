"""What a topic's name tells, by the customs of the usual drivers."""

import re

from calib_nodes.sensors.transports import base_topic

# A device that is named for depth also has colour topics.
DEPTH_DEVICE = re.compile(r"depth_?(cam(era)?|sensor|ai)")
DEPTH_NAME = re.compile(r"depth|disparity|confidence")
# The pictures that an Ouster driver makes of its own scans.
LIDAR_IMAGE_NAME = re.compile(
    r"(range|signal|reflec|nearir|intensity|noise|ambient)_image|blockage_mask"
)
THERMAL_NAME = re.compile(r"thermal|lwir|boson|lepton|flir|infra|(?<![a-z])ir(?![a-z])")
CAMERA_WORDS = re.compile(
    r"depth|realsense|rgbd|stereo|kinect|orbbec|point_cloud/cloud_registered"
    r"|(?<![a-z])(zed[mx]?|oakd?|cam(era)?|d4[0-9]5i?)(?![a-z])"
)
LIDAR_WORDS = re.compile("lidar|laser|velodyne|ouster|livox|hesai|pandar")
# Clouds that Nav2, mappers and lidar odometries publish. None is a lidar's own scan.
MAP_NAME = re.compile(
    r"costmap|cost_cloud|clearing_endpoints|voxel_(grid|marked|unknown)|collision_(monitor|points)"
    r"|cloud_(registered|effected)|octomap|rtabmap|lio_sam|/kiss/|(?<![a-z])(sub)?maps?(?![a-z])"
)
WORLD_FRAME = re.compile(r"(.*/)?(map|odom|world|earth|camera_init)")
# What a filter adds to the name of a lidar's topic.
FILTER_WORDS = {
    *("filtered", "filter", "downsampled", "downsample", "cropped", "deskewed", "undistorted"),
    *("rectified", "ground", "nonground", "no", "obstacles", "throttle", "throttled", "self"),
}
FILTERED_RANK = 3
CLOUD_WORDS = {"points", "point", "cloud", "pointcloud", "raw", "ex"}
PROCESSING_WORDS = {
    *("image", "raw", "rect", "rectified", "undistorted"),
    *("color", "colour", "mono", "gray", "grey"),
}
SIDES = {"left", "right", "front", "rear", "back", "top", "bottom"}


def is_depth_name(topic: str) -> bool:
    return bool(DEPTH_NAME.search(DEPTH_DEVICE.sub("", topic.lower())))


def is_cameras_cloud(topic: str) -> bool:
    """A depth or stereo camera's own cloud, which is no lidar."""
    name = topic.lower()
    return bool(CAMERA_WORDS.search(name)) and not LIDAR_WORDS.search(name)


def is_map_name(topic: str) -> bool:
    return bool(MAP_NAME.search(topic.lower()))


def copy_rank(cloud_topic: str) -> int:
    """Zero for a driver's main cloud, and the higher, the less of it another topic keeps.

    Nebula repeats its cloud as aw_points_ex, and without point times as aw_points. Ouster's points2
    has the second returns.
    """
    name = cloud_topic.rpartition("/")[2]
    if FILTER_WORDS & set(words(name)):
        return FILTERED_RANK
    return 2 if name in ("aw_points", "points2") else int(name.endswith("_ex"))


def is_filtered_from(copy: str, original: str) -> bool:
    """By their names, as /front/points_filtered is from /front/points."""
    ours, theirs = (set(words(topic)) - CLOUD_WORDS for topic in (copy, original))
    return bool(ours & FILTER_WORDS) and ours - FILTER_WORDS <= theirs


def camera_namespace(image_topic: str) -> str:
    """Where image_transport puts the camera's CameraInfo."""
    return base_topic(image_topic).rpartition("/")[0]


def words(topic: str) -> list[str]:
    return re.findall("[a-z]+|[0-9]+", base_topic(topic).lower())


def lens_name(image_topic: str) -> list[str]:
    """The same for each way in which one lens's images are processed and sent."""
    return [word for word in words(image_topic) if word not in PROCESSING_WORDS]


def named_apart(a: str, b: str) -> bool:
    """Whether the names mark different sensors, as left and right, or cam0 and cam1, do.

    A stereo camera's `rgb` is its left lens.
    """
    ours, theirs = ({w for w in words(t) if w in SIDES or w.isdecimal()} for t in (a, b))
    return bool(ours - theirs and theirs - ours) or "right" in ours ^ theirs
