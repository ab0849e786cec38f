"""A bag's chosen lidars and cameras as one stream of frames, and its IMUs' readings."""

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from itertools import islice

import numpy as np

from calib_nodes.diagnostic import Diagnostic
from calib_nodes.geometry.frame_tree import FixedJoint
from calib_nodes.geometry.poses import pose, quaternion_matrix
from calib_nodes.recordings.bag import Bag
from calib_nodes.recordings.camera_choice import choose_cameras, unknown_lens
from calib_nodes.recordings.imu_choice import IMU, choose_imus
from calib_nodes.recordings.left_out import left_out_sensors
from calib_nodes.recordings.recording import Selection
from calib_nodes.recordings.sensor_frames import own_frame
from calib_nodes.recordings.storage import Message
from calib_nodes.recordings.topic_choice import choose_lidars, frame_of, is_planar, without_frames
from calib_nodes.sensors.camera_calibration import UNCALIBRATED
from calib_nodes.sensors.cloud_fields import scan_from_fields
from calib_nodes.sensors.cloud_messages import ScanDecoder, message_fields
from calib_nodes.sensors.cloud_units import FARTHEST_AIRBORNE_M, FARTHEST_M, check_metres
from calib_nodes.sensors.frames import Image, Scan
from calib_nodes.sensors.image_messages import ImageDecoder
from calib_nodes.sensors.imu import ImuDecoder, ImuReading
from calib_nodes.sensors.laser_scans import LASER_SCAN
from calib_nodes.sensors.settings import AUTO
from calib_nodes.sensors.shared_topic import left_out_note
from calib_nodes.sensors.stamps import FreshStamps, add_note, header_frame, header_stamp_ns
from calib_nodes.sensors.sweep_stamps import is_stamped_at_start

# So many of a lidar's first clouds are used to measure how late they arrive.
TIMED_SCANS = 30
# No more sensors than this share a topic.
MOST_SHARING = 8


class BagRecording:
    is_drive = True

    def __init__(self, bag: Bag, selection: Selection) -> None:
        self.bag, self._settings = bag, selection.sensors
        self._notes: list[str] = []
        self._sweep_notes: dict[str, str] = {}
        selection, self._asked_frames = without_frames(bag, selection)
        self.lidar_topics = self._own_frames(choose_lidars(bag, selection, self._notes))
        self.lidars = list(self.lidar_topics.values())
        self.camera_topics = (
            choose_cameras(bag, selection, self.lidars, self._notes) if selection.cameras else []
        )
        self.cameras = [camera.frame for camera in self.camera_topics]
        self.scanners = [frame for t, frame in self.lidar_topics.items() if is_planar(bag, t)]
        self.imu_topics = self._own_frames(
            choose_imus(bag, selection.imus), [*self.lidars, *self.cameras]
        )
        self.imus = list(self.imu_topics.values())
        self.unknown_lenses = {
            camera.frame: unknown_lens(bag, camera)
            for camera in self.camera_topics
            if camera.calibration is UNCALIBRATED
        }
        self._arrives_late = {
            topic: self._look_at(topic, FARTHEST_M if selection.cameras else FARTHEST_AIRBORNE_M)
            for topic in self.lidar_topics
        }
        self.frame_count = sum(bag.topics[topic].count for topic in self._decoders())

    @property
    def notes(self) -> list[str]:
        return [*self.notes_without_time, *filter(None, self._sweep_notes.values())]

    @property
    def notes_without_time(self) -> list[str]:
        """The notes, without those on the time offset, which still views do not have."""
        return [*self.bag.notes, *self._notes]

    @cached_property
    def left_out(self) -> list[Diagnostic]:
        used = [*self.lidar_topics, *self.imu_topics]
        return left_out_sensors(self.bag, used, "`calib rig --imu`", "`calib rig --scan`")

    @cached_property
    def tf_tree(self) -> list[FixedJoint]:
        return static_transforms(self.bag)

    def frames(self) -> Iterator[Scan | Image]:
        return self._decoded(self._decoders())

    def scans(self) -> Iterator[Scan]:
        decoders = {t: d for t, d in self._decoders().items() if t in self.lidar_topics}
        return (frame for frame in self._decoded(decoders) if isinstance(frame, Scan))

    def images(self, camera: str) -> Iterator[Image]:
        decoders = {t: d for t, d in self._decoders().items() if d.frame == camera}
        return (frame for frame in self._decoded(decoders) if isinstance(frame, Image))

    def readings(self) -> Iterator[ImuReading]:
        decoders = {topic: ImuDecoder(topic) for topic in self.imu_topics}
        for topic, decoder in decoders.items():
            decoder.frame = self.imu_topics[topic]
        for message in self._own_messages(decoders):
            yield decoders[message.topic].decode(message.content, message.arrival_ns)
        for note in (note for decoder in decoders.values() for note in decoder.notes):
            add_note(self._notes, note)

    def _decoded(self, decoders: dict[str, ScanDecoder | ImageDecoder]) -> Iterator[Scan | Image]:
        fresh = {topic: FreshStamps(topic, self._notes) for topic in decoders}

        def kept(topic: str, frames: Sequence[Scan | Image]) -> list[Scan | Image]:
            decoder = decoders[topic]
            for note in decoder.notes:
                add_note(self._notes, note)
            if isinstance(decoder, ScanDecoder):
                self._sweep_notes[topic] = decoder.sweep_note
            return [frame for frame in frames if fresh[topic].accept(frame.stamp_ns)]

        for message in self._own_messages(decoders):
            frames = decoders[message.topic].add(message.content, message.arrival_ns)
            yield from kept(message.topic, frames)
        for topic, decoder in decoders.items():
            yield from kept(topic, decoder.finish())

    def _own_messages(self, topics: Collection[str]) -> Iterator[Message]:
        """The messages of these topics. Of sensors that share a topic, only one is kept.

        That is the one that was asked for, or else the first to publish.
        """
        used = {t: self._stated_frame(t) for t in topics if not self._counts_in_frame(t)}
        for message in self.bag.messages(topics):
            topic, frame = message.topic, header_frame(message.content)
            if not frame or not used.get(topic) or frame == used[topic]:
                yield message
            elif topic not in self._asked_frames:
                is_lidar = topic in self.lidar_topics
                add_note(self._notes, left_out_note(topic, used[topic], frame, is_lidar))

    def _counts_in_frame(self, topic: str) -> bool:
        """Whether each message has a new `frame_id`. Some home-made drivers count in it."""
        frames = set()
        for message in islice(self.bag.messages([topic]), MOST_SHARING + 1):
            if (frame := header_frame(message.content)) in frames:
                return False
            frames.add(frame)
        return len(frames) > MOST_SHARING

    def _stated_frame(self, topic: str) -> str:
        return self._asked_frames.get(topic) or frame_of(self.bag, topic)

    def _decoders(self) -> dict[str, ScanDecoder | ImageDecoder]:
        """New for each pass, so that every pass gives the same frames."""
        decoders: dict[str, ScanDecoder | ImageDecoder] = {}
        for topic, frame in self.lidar_topics.items():
            decoders[topic] = ScanDecoder(topic, self._settings, self._arrives_late[topic])
            decoders[topic].frame = frame
        for camera in self.camera_topics:
            decoders[camera.topic] = ImageDecoder(camera.topic, camera.calibration)
            decoders[camera.topic].frame = camera.frame
        return decoders

    def _look_at(self, topic: str, farthest_m: float) -> bool:
        """Checks a lidar's unit. True if its clouds lack point times, and arrive a sweep late."""
        if self.bag.topics[topic].kind == LASER_SCAN or (first := self.bag.first(topic)) is None:
            return False
        scan = scan_from_fields(message_fields(first.content, topic), 0, "", topic)
        if self._settings.cloud_unit == AUTO:
            check_metres(scan, topic, farthest_m)
        messages = islice(self._own_messages([topic]), TIMED_SCANS * (scan.time_s is None))
        times_ns = [(header_stamp_ns(each.content), each.arrival_ns) for each in messages]
        return bool(times_ns) and is_stamped_at_start(*zip(*times_ns, strict=True))

    def _own_frames(self, topics: list[str], taken: Sequence[str] = ()) -> dict[str, str]:
        """By topic. A Livox's IMU, for one, states the lidar's frame as its own."""
        frames: dict[str, str] = {}
        for topic in topics:
            kind, others = self.bag.topics[topic].kind, [*taken, *frames.values()]
            stated = self._stated_frame(topic) or ("imu" if kind == IMU else "lidar")
            frames[topic] = own_frame(topic, kind, stated, others, self._notes)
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
                T_parent_child = pose(quaternion_matrix(values[:4]), values[4:])
                parent, child = stamped.header.frame_id, stamped.child_frame_id.lstrip("/")
                joints[child] = FixedJoint(parent.lstrip("/"), child, T_parent_child)
    return list(joints.values())
