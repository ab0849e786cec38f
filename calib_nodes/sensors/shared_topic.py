"""Two sensors that publish on one topic, which only their messages' frames tell apart."""

from collections import deque
from itertools import groupby
from typing import Any

from calib_nodes.errors import InputError
from calib_nodes.sensors.stamps import header_frame

WATCHED_MESSAGES = 50


def left_out_note(topic: str, used: str, other: str, is_lidar: bool) -> str:
    cure = f"give --points {topic}:{other}" if is_lidar else "give each camera a topic of its own"
    return (
        f"{topic} carries the frames {used} and {other}, and only {used} was used. For {other},"
        f" {cure}."
    )


class FrameWatch:
    """Refuses a shared topic on a live robot, where each node might keep a different sensor."""

    def __init__(self) -> None:
        self._frames: deque[str] = deque(maxlen=WATCHED_MESSAGES)

    def check(self, message: Any, topic: str) -> None:
        """Raise if frame names alternate. A single change is allowed:
        a driver may have restarted.
        """
        self._frames.append(header_frame(message))
        runs = [frame for frame, _ in groupby(self._frames)]
        if len(runs) > len(set(runs)):
            raise InputError(
                f"{topic} carries the frames {' and '.join(sorted(set(runs)))}: give each sensor a"
                " topic of its own."
            )
