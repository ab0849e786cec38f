"""Asks of the live page what a browser on another device would, and counts the bytes."""

import json
import re
import threading
from urllib.request import ProxyHandler, build_opener

# As in the page's own script.
POLL_S = 0.4


def printed_url(text: str) -> str | None:
    return next(iter(re.findall(r"The page is at (\S+)", text)), None)


class Viewer(threading.Thread):
    def __init__(self, url: str) -> None:
        super().__init__(daemon=True)
        self._url, self._closed = url, threading.Event()
        self._open = build_opener(ProxyHandler({})).open
        self.bytes = self.pictures = 0

    def __enter__(self) -> "Viewer":
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()
        self.join()

    def run(self) -> None:
        frame = 0
        self._get("")
        while not self._closed.wait(POLL_S):
            state = json.loads(self._get("api/state"))
            if state["frame"] not in (0, frame):
                frame, self.pictures = state["frame"], self.pictures + 1
                for name in ["overlay"] + ["plan"] * state["has_plan"]:
                    self._get(f"api/{name}")

    def _get(self, path: str) -> bytes:
        with self._open(self._url + path, timeout=60) as response:
            body = response.read()
            self.bytes += len(body) + len(str(response.headers))
        return body
