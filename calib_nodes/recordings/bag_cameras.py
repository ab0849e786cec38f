"""Settles a bag's cameras: one topic for each, its calibration, and a frame of its own."""

import re
from dataclasses import dataclass, replace

import numpy as np

from calib_nodes.errors import InputError
from calib_nodes.recordings.bag import Bag
from calib_nodes.recordings.recording import Selection
from calib_nodes.recordings.topic_choice import (
    INFO_KIND,
    camera_candidates,
    camera_namespace,
    info_topic,
)
from calib_nodes.sensors.camera_calibration import (
    CameraCalibration,
    from_camera_info,
    is_rectified,
)
from calib_nodes.sensors.intrinsics_files import calibrations_for
from calib_nodes.sensors.pixels import message_pixels


@dataclass(frozen=True)
class BagCamera:
    topic: str
    frame: str
    calibration: CameraCalibration | None


def choose_cameras(bag: Bag, selection: Selection, notes: list[str]) -> list[BagCamera]:
    cameras = [_as_recorded(bag, topic) for topic in camera_candidates(bag, selection)]
    if not selection.images:
        cameras = _one_topic_each(bag, cameras)
    cameras = _with_own_frames(bag, cameras, notes)
    if selection.intrinsics:
        given = calibrations_for(selection.intrinsics, [c.topic for c in cameras], notes)
        cameras = [replace(c, calibration=one) for c, one in zip(cameras, given, strict=True)]
    faults = {camera.topic: fault for camera in cameras if (fault := _fault(bag, camera))}
    if faults and (selection.images or selection.intrinsics or len(faults) == len(cameras)):
        raise InputError(next(iter(faults.values())))
    notes += [f"{topic} was left out, as {fault}." for topic, fault in faults.items()]
    return [camera for camera in cameras if camera.topic not in faults]


def _as_recorded(bag: Bag, topic: str) -> BagCamera:
    first = bag.first(topic)
    frame = first.content.header.frame_id.lstrip("/") if first else ""
    info = info_topic(bag, topic, frame)
    calibration = None
    for message in bag.messages([info] if info else []):
        calibration = from_camera_info(message.content, message.topic)
        frame = frame or message.content.header.frame_id.lstrip("/")
        # A driver may send blanks until it has loaded its calibration.
        if calibration.K.any():
            break
    return BagCamera(topic, frame or "camera", calibration)


def _fault(bag: Bag, camera: BagCamera) -> str | None:
    first = bag.first(camera.topic)
    if first is None:
        return f"no message on {camera.topic} can be read: record it again"
    if camera.calibration is None:
        return (
            f"{camera.topic} has no CameraInfo: record {camera_namespace(camera.topic)}"
            "/camera_info, or give the camera's calibration file with --intrinsics"
        )
    try:
        size = message_pixels(first.content, camera.topic).size
        camera.calibration.intrinsics(size, is_rectified(camera.topic))
    except InputError as error:
        return str(error)
    return None


def _one_topic_each(bag: Bag, cameras: list[BagCamera]) -> list[BagCamera]:
    """Of a camera's raw, rectified and compressed topics, the least processed complete one."""
    most = max(bag.topics[camera.topic].count for camera in cameras)

    def rank(camera: BagCamera) -> tuple[bool, ...]:
        topic = bag.topics[camera.topic]
        unusable, sparse = bool(_fault(bag, camera)), topic.count < most / 2
        return unusable, sparse, is_rectified(topic.name), "Compressed" in topic.kind

    kept: list[BagCamera] = []
    for camera in sorted(cameras, key=rank):
        if not any(_same_camera(camera, other) for other in kept):
            kept.append(camera)
    return sorted(kept, key=lambda camera: camera.topic)


def _same_camera(a: BagCamera, b: BagCamera) -> bool:
    if a.frame != b.frame:
        return False
    if a.calibration is None or b.calibration is None:
        return _unprocessed_name(a.topic) == _unprocessed_name(b.topic)
    same_side = a.calibration.has_baseline == b.calibration.has_baseline
    same_place = camera_namespace(a.topic) == camera_namespace(b.topic)
    same_lens = np.array_equal(a.calibration.K, b.calibration.K) and not (
        re.search("right", a.topic) and re.search("left", b.topic)
    )
    return same_side and (same_place or (same_lens and "right" not in a.topic + b.topic))


def _unprocessed_name(topic: str) -> str:
    return re.sub("[_/](raw|rect|color|mono|compressed)", "", topic)


def _with_own_frames(bag: Bag, cameras: list[BagCamera], notes: list[str]) -> list[BagCamera]:
    """A frame that a stereo pair shares is the first camera's, even if that is not chosen."""
    infos = (bag.first(t.name) for t in bag.topics.values() if t.count and t.kind == INFO_KIND)
    first_frames = {
        info.content.header.frame_id.lstrip("/")
        for info in infos
        if info and not from_camera_info(info.content, info.topic).has_baseline
    }
    named: list[BagCamera] = []
    for camera in cameras:
        second = camera.calibration is not None and camera.calibration.has_baseline
        if camera.frame in {c.frame for c in named} or (second and camera.frame in first_frames):
            frame = own_frame(camera.topic, {c.frame for c in [*cameras, *named]})
            notes.append(
                f"{camera.topic} shares the frame {camera.frame} with another camera, so its own"
                f" frame is named {frame}."
            )
            camera = replace(camera, frame=frame)
        named.append(camera)
    return named


def own_frame(topic: str, taken: set[str]) -> str:
    stems = (stem.strip("/").replace("/", "_") for stem in (camera_namespace(topic), topic))
    names = [f"{stem}_optical_frame" for stem in stems if stem]
    return next((name for name in names if name not in taken), topic)
