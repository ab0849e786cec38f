"""Serves the live page, and turns its buttons and taps into service calls."""

import threading
import time
from typing import Any

from lidar_camera_calib.msg import Pixel
from lidar_camera_calib.srv import ClickCorners, DropStop
from std_srvs.srv import Trigger

from calib_nodes.errors import InputError
from calib_nodes.nodes.support.base import CalibNode
from calib_nodes.nodes.support.page_feed import PageFeed
from calib_nodes.page.access import DEFAULT_HOST, DEFAULT_PORT
from calib_nodes.page.document import Document
from calib_nodes.page.server import Arguments, PageServer, numbers, text

# The page asks several times a second while it can be seen.
CLOSED_AFTER_S, LOOK_S = 4.0, 0.5
ANSWER_S, POLL_S = 90.0, 0.2
SERVICES = {"save": Trigger, "reset": Trigger, "click_corners": ClickCorners, "drop_stop": DropStop}


class WebNode(CalibNode):
    """The calls run on the server's threads."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        port = self.text("web_port", str(DEFAULT_PORT))
        if not port.isdecimal():
            raise InputError(f"web_port is {port!r}: give a number, such as {DEFAULT_PORT}")
        self._feed, self._asked_at = PageFeed(self), -CLOSED_AFTER_S
        self._callers = {name: self.create_client(kind, name) for name, kind in SERVICES.items()}
        reads = {
            "state": self._state,
            "overlay": lambda _: bytes(self._feed.preview.image.data),
            "plan": lambda _: bytes(self._feed.preview.plan),
            "stop": lambda asked: self._feed.picture(text(asked, "run"), text(asked, "stop")),
        }
        actions = {
            "save": lambda _: self._call("save"),
            "reset": lambda _: self._call("reset"),
            "drop": lambda asked: self._call("drop_stop", view=text(asked, "stop")),
            "click": self._click,
        }
        document = Document.of("Calibration", "live.html", "live.js")
        host = self.text("web_host", DEFAULT_HOST)
        self._server = PageServer(host, int(port), document, reads, actions)
        # Not through the logger or the status, which anyone on the ROS network can read.
        print(self._server.announcement, flush=True)
        self.every(LOOK_S, lambda: self._feed.follow(self._is_open))

    def reset(self) -> None:
        self._feed.forget_stops()

    def close(self) -> None:
        self._server.close()

    @property
    def _is_open(self) -> bool:
        return time.monotonic() - self._asked_at < CLOSED_AFTER_S

    def _state(self, asked: Arguments) -> dict[str, Any]:
        self._asked_at = time.monotonic()
        return {**self._feed.state(), "takes_clicks": self._is_served("click_corners")}

    def _click(self, asked: Arguments) -> dict[str, Any]:
        """The place is in shares of the picture's width and height."""
        name, place = text(asked, "stop"), numbers(asked, "place", 2)
        lens = self._feed.view(text(asked, "run"), name).lens
        u, v = (place * [lens.width, lens.height] - 0.5).clip(0).tolist()
        return self._call("click_corners", view=name, pixels=[Pixel(u=u, v=v)])

    def _is_served(self, service: str) -> bool:
        return bool(self._callers[service].service_is_ready())

    def _call(self, service: str, **fields: Any) -> dict[str, Any]:
        if not self._is_served(service):
            raise InputError(f"No node offers `{service}`: see the launch's terminal.")
        answered, deadline = threading.Event(), time.monotonic() + ANSWER_S
        reply = self._callers[service].call_async(SERVICES[service].Request(**fields))
        reply.add_done_callback(lambda _: answered.set())
        while not answered.wait(POLL_S):
            if self.is_ending or time.monotonic() > deadline:
                raise InputError(f"`{service}` gave no answer: see the launch's terminal.")
        return {"success": reply.result().success, "message": reply.result().message}


NODE = WebNode
