"""Turns a bag's serialised messages into objects, through rosbags."""

from functools import cache
from typing import Any

from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from calib_nodes.errors import InputError
from calib_nodes.recordings.storage import Topic

STORES = {"cdr": Stores.ROS2_HUMBLE, "ros1": Stores.ROS1_NOETIC}


@cache
def _store(encoding: str) -> Typestore:
    return get_typestore(STORES[encoding])


class MessageTypes:
    def decode(self, topic: Topic, raw: bytes) -> Any:
        if topic.encoding not in STORES:
            raise InputError(f"{topic.name} is serialised as {topic.encoding!r}, not by ROS")
        store = _store(topic.encoding)
        if topic.kind not in store.types:
            store.register(get_types_from_msg(topic.definition, topic.kind))
        if topic.encoding == "ros1":
            return store.deserialize_ros1(raw, topic.kind)
        return store.deserialize_cdr(raw, topic.kind)
