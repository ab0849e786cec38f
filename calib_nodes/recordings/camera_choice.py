"""Settles the cameras: one topic for each, its calibration, and a frame of its own."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from calib_nodes.errors import InputError
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.recordings.bag import Bag
from calib_nodes.recordings.recording import Selection
from calib_nodes.recordings.storage import TopicSource
from calib_nodes.recordings.topic_choice import (
    INFO_KIND,
    READ_VIDEO_KINDS,
    camera_candidates,
    frame_of,
    info_topic,
    lidar_topics,
    topics_of,
)
from calib_nodes.recordings.topic_names import camera_namespace, lens_name, named_apart
from calib_nodes.sensors.camera_calibration import (
    UNCALIBRATED,
    CameraCalibration,
    from_camera_info,
    is_rectified,
)
from calib_nodes.sensors.intrinsics_files import calibrations_for
from calib_nodes.sensors.pixels import message_pixels
from calib_nodes.sensors.settings import AUTO
from calib_nodes.sensors.stamps import header_frame
from calib_nodes.sensors.video import VideoStream, video_format

SHARED_INFO_MESSAGES = 10


@dataclass(frozen=True)
class Camera:
    topic: str
    # Empty until a message names it.
    frame: str
    calibration: CameraCalibration | None
    info_topic: str | None = None


def choose_cameras(
    bag: Bag, selection: Selection, lidar_frames: Collection[str], notes: list[str]
) -> list[Camera]:
    model = selection.sensors.lens_model
    cameras = [as_published(bag, topic, model) for topic in camera_candidates(bag, selection)]
    if not selection.images:
        cameras = one_topic_each(bag, cameras)
    cameras = with_own_frames(bag, cameras, lidar_frames, notes)
    if selection.intrinsics:
        given = calibrations_for(selection.intrinsics, [c.topic for c in cameras], notes, model)
        cameras = [replace(c, calibration=one) for c, one in zip(cameras, given, strict=True)]
    # Beside a calibrated camera, an image with no CameraInfo is most often a detector's drawing.
    lacking = None if any(c.calibration for c in cameras) and not selection.images else UNCALIBRATED
    cameras = [
        replace(c, calibration=c.calibration.unless_blank() if c.calibration else lacking)
        for c in cameras
    ]
    faults = {camera.topic: fault for camera in cameras if (fault := _fault_in(bag, camera))}
    if faults and (selection.images or selection.intrinsics or len(faults) == len(cameras)):
        raise InputError(next(iter(faults.values())))
    notes += [f"{topic} was left out, as {fault}." for topic, fault in faults.items()]
    cameras = [camera for camera in cameras if camera.topic not in faults]
    for camera in cameras:
        notes += camera.calibration.notes(is_rectified(camera.topic)) if camera.calibration else []
    return cameras


def cameras_alone(bag: Bag, selection: Selection, notes: list[str]) -> list[Camera]:
    """For finding their lenses, whatever their CameraInfo says."""
    cameras = [as_published(bag, topic, AUTO) for topic in camera_candidates(bag, selection)]
    if not selection.images:
        cameras = one_topic_each(bag, cameras)
    return with_own_frames(bag, cameras, (), notes)


def unknown_lens(bag: Bag, camera: Camera) -> Intrinsics:
    size = _picture_size(bag, camera.topic)
    assert size is not None
    return replace(Intrinsics.unknown(*size), topic=camera.topic)


def as_published(source: TopicSource, topic: str, model: str) -> Camera:
    frame = frame_of(source, topic)
    info, calibration = info_topic(source, topic, frame), None
    for number, message in enumerate(source.messages([info] if info else [])):
        frame = frame or header_frame(message.content)
        is_own = header_frame(message.content) == frame
        if calibration is None or is_own or not calibration.K.any():
            calibration = from_camera_info(message.content, message.topic).as_model(model)
        # A driver may send blanks until it has loaded its calibration. Two may share the topic.
        if calibration.K.any() and (is_own or number > SHARED_INFO_MESSAGES):
            break
    return Camera(topic, frame, calibration, info)


def known_fault(source: TopicSource, camera: Camera) -> str | None:
    """What is wrong with its CameraInfo so far. One that has yet to arrive is not a fault."""
    try:
        size = _picture_size(source, camera.topic)
        if size and camera.calibration:
            camera.calibration.intrinsics(size, is_rectified(camera.topic))
    except InputError as error:
        return str(error)
    return None if camera.calibration or camera.info_topic else _no_info(camera)


def one_topic_each(source: TopicSource, cameras: list[Camera]) -> list[Camera]:
    """Of a camera's raw, rectified and compressed topics, the least processed complete one."""
    most = max((source.topics[camera.topic].count for camera in cameras), default=0)

    def rank(camera: Camera) -> tuple[bool, ...]:
        topic = source.topics[camera.topic]
        unusable, sparse = bool(known_fault(source, camera)), topic.count < most / 2
        first = source.first(camera.topic)
        is_video = topic.kind in READ_VIDEO_KINDS or bool(first and video_format(first.content))
        packing = is_video, "Compressed" in topic.kind, topic.name.endswith("/zstd")
        return unusable, sparse, is_rectified(topic.name), *packing, "raw" not in topic.name

    groups: list[list[Camera]] = []
    for camera in cameras:
        joined = [group for group in groups if any(_same_lens(camera, other) for other in group)]
        groups = [group for group in groups if not any(group is each for each in joined)]
        groups.append([*(other for group in joined for other in group), camera])
    return sorted((min(group, key=rank) for group in groups), key=lambda camera: camera.topic)


def with_own_frames(
    source: TopicSource, cameras: list[Camera], lidar_frames: Collection[str], notes: list[str]
) -> list[Camera]:
    """Renames each camera whose frame another sensor states too.

    A lidar keeps the shared name. So does a stereo pair's first camera, even if it was not chosen.
    """
    lidars = {*lidar_frames, *(frame_of(source, topic) for topic in lidar_topics(source))}
    infos = filter(None, map(source.first, topics_of(source, INFO_KIND)))
    first_frames = {
        info.content.header.frame_id.lstrip("/")
        for info in infos
        if not from_camera_info(info.content, info.topic).has_baseline
    }
    named: list[Camera] = []
    for camera in (replace(camera, frame=camera.frame or "camera") for camera in cameras):
        second = camera.calibration is not None and camera.calibration.has_baseline
        others = {c.frame for c in named} | (first_frames if second else set())
        if camera.frame in lidars | others:
            frame = _own_frame(camera.topic, lidars | {c.frame for c in [*cameras, *named]})
            sharer = "the lidar" if camera.frame in lidars else "another camera"
            notes.append(
                f"{camera.topic} shares the frame {camera.frame} with {sharer}, so its own"
                f" frame is named {frame}."
            )
            camera = replace(camera, frame=frame)
        named.append(camera)
    return named


def _picture_size(source: TopicSource, topic: str) -> tuple[int, int] | None:
    if (first := source.first(topic)) is None:
        return None
    if not (name := video_format(first.content)):
        return message_pixels(first.content, topic).size
    video = VideoStream(topic, name)
    pictures = (each for m in source.messages([topic]) for each in video.add(m.content, None))
    picture = next(pictures, None) or next(iter(video.finish()), None)
    # A running camera's keyframe may be yet to come.
    if picture is None and isinstance(source, Bag):
        raise video.undecodable
    return picture[2].size if picture else None


def _fault_in(bag: Bag, camera: Camera) -> str | None:
    if bag.first(camera.topic) is None:
        return f"no message on {camera.topic} can be read: record it again"
    if camera.calibration is None:
        return f"{_no_info(camera)}, or name it with --image to have its intrinsics estimated"
    return known_fault(bag, camera)


def _no_info(camera: Camera) -> str:
    return (
        f"{camera.topic} has no CameraInfo: record {camera_namespace(camera.topic)}"
        "/camera_info, or give the camera's calibration file with --intrinsics"
    )


def _same_lens(a: Camera, b: Camera) -> bool:
    if named_apart(a.topic, b.topic) or (a.frame and b.frame and a.frame != b.frame):
        return False
    same_name = lens_name(a.topic) == lens_name(b.topic)
    same_place = camera_namespace(a.topic) == camera_namespace(b.topic)
    if a.calibration is None or b.calibration is None:
        # /cam/mono and /cam/color are two lenses, though their names differ only in such words.
        return same_name and (same_place or bool(a.frame and b.frame) or "raw" in a.topic + b.topic)
    same_K = np.array_equal(a.calibration.K, b.calibration.K)
    same_side = a.calibration.has_baseline == b.calibration.has_baseline
    return (same_name and not same_place) or (same_side and (same_place or same_K))


def _own_frame(topic: str, taken: set[str]) -> str:
    stems = (stem.strip("/").replace("/", "_") for stem in (camera_namespace(topic), topic))
    names = [f"{stem}_optical_frame" for stem in stems if stem]
    return next((name for name in names if name not in taken), topic)
