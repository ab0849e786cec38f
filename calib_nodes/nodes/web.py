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
from calib_nodes.pipeline.launch_terms import in_launch_terms

# A visible page polls several times a second, so it counts as closed after this long.
CLOSED_AFTER_S, LOOK_S = 4.0, 0.5
# A rig's Save solves first, which takes minutes on a small computer.
ANSWER_S, POLL_S = 300.0, 0.2
# Each service's type, and what the page shows while it waits for the reply.
SERVICES = {
    "save": (Trigger, "Saving."),
    "reset": (Trigger, "Saving, then starting again."),
    "click_corners": (ClickCorners, "Looking for a corner at your tap in {view}."),
    "drop_stop": (DropStop, "Dropping {view}."),
    "restore_stop": (DropStop, "Bringing back {view}."),
}


class WebNode(CalibNode):
    """The page's requests, and so the service calls, run on the HTTP server's threads."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        port = self.text("web_port", str(DEFAULT_PORT))
        if not port.isdecimal():
            raise InputError(f"web_port is {port!r}: give a number, such as {DEFAULT_PORT}")
        self._feed, self._asked_at = PageFeed(self), -CLOSED_AFTER_S
        self._callers = {name: self.create_client(SERVICES[name][0], name) for name in SERVICES}
        # One call at a time, so that a Save comes after the Drop that was asked for before it.
        self._turn = threading.Lock()
        self._calls: list[str] = []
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
            "restore": lambda asked: self._call("restore_stop", view=text(asked, "stop")),
            "click": self._click,
        }
        document = Document.of("Calibration", "live.html", "live.js")
        host = self.text("web_host", DEFAULT_HOST)
        self._server = PageServer(host, int(port), document, reads, actions)
        # The address may hold a token, so it stays out of /rosout, which anyone on the network can
        # read.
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
        state = self._feed.state()
        return {**state, "calls": self._calls[:], "takes_clicks": self._is_served("click_corners")}

    def _click(self, asked: Arguments) -> dict[str, Any]:
        """`place` is the tap's position, as fractions of the picture's width and height."""
        name, place = text(asked, "stop"), numbers(asked, "place", 2)
        lens = self._feed.view(text(asked, "run"), name).lens
        u, v = (place * [lens.width, lens.height] - 0.5).clip(0).tolist()
        return self._call("click_corners", view=name, pixels=[Pixel(u=u, v=v)])

    def _is_served(self, service: str) -> bool:
        return bool(self._callers[service].service_is_ready())

    def _call(self, service: str, **fields: Any) -> dict[str, Any]:
        kind, doing = SERVICES[service]
        self._calls.append(doing := doing.format(**fields))
        try:
            with self._turn:
                reply = self._reply(service, kind.Request(**fields))
        finally:
            self._calls.remove(doing)
        return {"success": reply.success, "message": in_launch_terms(reply.message)}

    def _reply(self, service: str, request: Any) -> Any:
        if not self._is_served(service):
            raise InputError(f"No node offers `{service}`: see the launch's terminal.")
        answered, reply = threading.Event(), self._callers[service].call_async(request)
        reply.add_done_callback(lambda _: answered.set())
        deadline = time.monotonic() + ANSWER_S
        while not answered.wait(POLL_S):
            if self.is_ending or not self._is_served(service) or time.monotonic() > deadline:
                raise InputError(f"`{service}` gave no answer: see the launch's terminal.")
        return reply.result()


NODE = WebNode
