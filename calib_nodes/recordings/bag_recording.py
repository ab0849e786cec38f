"""A bag's chosen lidars and cameras as one stream of frames."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from calib_nodes.geometry.frame_tree import FixedJoint
from calib_nodes.geometry.poses import pose
from calib_nodes.recordings.bag import Bag
from calib_nodes.recordings.bag_cameras import choose_cameras
from calib_nodes.recordings.recording import Selection
from calib_nodes.recordings.topic_choice import choose_lidars
from calib_nodes.sensors.cloud_messages import ScanDecoder
from calib_nodes.sensors.frames import Image, Scan
from calib_nodes.sensors.image_messages import ImageDecoder
from calib_nodes.sensors.stamps import FreshStamps, add_note


class BagRecording:
    is_drive = True

    def __init__(self, bag: Bag, selection: Selection) -> None:
        self.bag = bag
        self._notes: list[str] = []
        self.lidar_topics = self._lidar_frames(choose_lidars(bag, selection))
        self.camera_topics = (
            choose_cameras(bag, selection, self._notes) if selection.cameras else []
        )
        self.lidars = list(self.lidar_topics.values())
        self.cameras = [camera.frame for camera in self.camera_topics]
        self.frame_count = sum(bag.topics[topic].count for topic in self._decoders())

    @property
    def notes(self) -> list[str]:
        return [*self.bag.notes, *self._notes]

    @cached_property
    def tf_tree(self) -> list[FixedJoint]:
        return static_transforms(self.bag)

    def frames(self) -> Iterator[Scan | Image]:
        decoders = self._decoders()
        fresh = {topic: FreshStamps(topic, self._notes) for topic in decoders}
        for message in self.bag.messages(decoders):
            decoder = decoders[message.topic]
            frame = decoder.decode(message.content, message.arrival_ns)
            for note in decoder.notes:
                add_note(self._notes, note)
            if frame is None or (isinstance(frame, Scan) and not len(frame.points)):
                continue
            if fresh[message.topic].accept(frame.stamp_ns):
                yield frame

    def _decoders(self) -> dict[str, ScanDecoder | ImageDecoder]:
        """New for each pass, so that every pass gives the same frames."""
        decoders: dict[str, ScanDecoder | ImageDecoder] = {}
        for topic, frame in self.lidar_topics.items():
            decoders[topic] = ScanDecoder(topic)
            decoders[topic].frame = frame
        for camera in self.camera_topics:
            decoders[camera.topic] = ImageDecoder(camera.topic, camera.calibration)
            decoders[camera.topic].frame = camera.frame
        return decoders

    def _lidar_frames(self, topics: list[str]) -> dict[str, str]:
        frames: dict[str, str] = {}
        for topic in topics:
            first = self.bag.first(topic)
            frame = (first.content.header.frame_id.lstrip("/") if first else "") or "lidar"
            if frame in frames.values():
                shared, frame = frame, topic.strip("/").replace("/", "_")
                self._notes.append(
                    f"{topic} shares the frame {shared} with another lidar, so its own frame is"
                    f" named {frame}."
                )
            frames[topic] = frame
        return frames


def static_transforms(bag: Bag) -> list[FixedJoint]:
    """The latest joint for each child frame on /tf_static."""
    topics = [t.name for t in bag.topics.values() if t.name.endswith("tf_static")]
    joints = {}
    for message in bag.messages(topics):
        for stamped in getattr(message.content, "transforms", ()):
            q, t = stamped.transform.rotation, stamped.transform.translation
            values = np.array([q.x, q.y, q.z, q.w, t.x, t.y, t.z])
            if np.isfinite(values).all() and 0.5 < np.abs(values[:4]).sum() < 4:
                T_parent_child = pose(Rotation.from_quat(values[:4]).as_matrix(), values[4:])
                parent, child = stamped.header.frame_id, stamped.child_frame_id.lstrip("/")
                joints[child] = FixedJoint(parent.lstrip("/"), child, T_parent_child)
    return list(joints.values())
