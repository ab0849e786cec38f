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
    """For a running robot. Each node would keep whichever sensor it heard first, so none may."""

    def __init__(self) -> None:
        self._frames: deque[str] = deque(maxlen=WATCHED_MESSAGES)

    def check(self, message: Any, topic: str) -> None:
        """Frames that take turns are refused. A driver may restart under a new name."""
        self._frames.append(header_frame(message))
        runs = [frame for frame, _ in groupby(self._frames)]
        if len(runs) > len(set(runs)):
            raise InputError(
                f"{topic} carries the frames {' and '.join(sorted(set(runs)))}: give each sensor a"
                " topic of its own."
            )
