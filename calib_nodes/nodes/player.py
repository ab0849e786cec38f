"""Plays a bag, or else a simulated drive, in real time once the nodes have subscribed."""

import tempfile
import threading
import time
from itertools import takewhile
from pathlib import Path
from types import SimpleNamespace
from typing import Any, cast

from rosgraph_msgs.msg import Clock

from calib_nodes.errors import InputError
from calib_nodes.nodes.support.base import CalibNode, latched
from calib_nodes.nodes.support.inputs import message_class
from calib_nodes.nodes.support.messages import stamp
from calib_nodes.pipeline.guidance import ENDED
from calib_nodes.recordings.bag import Bag, is_bag
from calib_nodes.recordings.imu_choice import IMU
from calib_nodes.recordings.message_types import as_cdr
from calib_nodes.recordings.opening import locate
from calib_nodes.recordings.recording import Recording
from calib_nodes.simulation.bag import write_bag
from calib_nodes.simulation.flaws import ORDINARY
from calib_nodes.simulation.recording import simulate
from calib_nodes.simulation.rig import make_rig

# Playing starts once no new subscriber has come for this long.
SETTLED_S = 3.0
# After this long, each node has had a message, and has reported that in its heartbeat.
HEARD_S = 2.0
# Each /clock message wakes every node. At 20 Hz, that would cost a seventh of a core.
CLOCK_STEP_NS = 200_000_000


class PlayerNode(CalibNode):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._scratch = tempfile.TemporaryDirectory(prefix="calib-")
        self._loops = self.text("loop", "false").lower() == "true"
        self._topics: dict[str, Any] = {}
        # The solver shows this advice, in place of the other nodes' complaints of silence.
        self.status.advice = "Simulating a drive, which takes some seconds."
        if (path := self.path("bag")) is not None:
            self._open(path)
        self._ticks = self.create_publisher(Clock, "/clock", 1)
        self._ending = threading.Event()
        self._thread = threading.Thread(target=self._play)
        self._thread.start()

    def pending(self) -> str:
        """A looping recording never ends, so it is not pending work."""
        return "Playing the recording." * (self._thread.is_alive() and not self._loops)

    def close(self) -> None:
        self._ending.set()
        self._thread.join()
        self._scratch.cleanup()

    def _open(self, path: Path) -> None:
        if not is_bag(path := locate(path)):
            raise InputError(f"{path} is no bag: give bag:=PATH, or use `calib run` on it")
        self._bag = Bag(path)
        self._topics = dict(filter(None, map(self._advertise, self._bag.topics)))
        if not self._topics:
            raise InputError(f"{path} holds no message that can be played: give another bag")
        self.status.advice = "The recording starts once the nodes listen."

    def _simulate(self) -> None:
        drive = simulate(rig=make_rig(flaws=ORDINARY))
        frames = takewhile(lambda _: not self._ending.is_set(), drive.frames())
        cut_short = cast(Recording, SimpleNamespace(frames=lambda: frames))
        path = write_bag(cut_short, Path(self._scratch.name) / "bag")
        if not self._ending.is_set():
            self._open(path)

    def _advertise(self, name: str) -> tuple[str, Any] | None:
        topic = self._bag.topics[name]
        if not topic.count or name == "/clock" or name.startswith(self.get_namespace() + "/"):
            return None
        try:
            # An IMU's messages come in bursts, and none of them may be lost.
            depth = 200 if topic.kind == IMU else 10
            qos = latched(100) if name.endswith("tf_static") else depth
            return name, self.create_publisher(
                message_class(topic.kind), "/" + name.lstrip("/"), qos
            )
        except InputError as error:
            self.get_logger().warning(f"{name} is not played. {error}.")
            return None

    def _play(self) -> None:
        if not self._topics:
            self._simulate()
        listeners = 0
        while not self._ending.wait(SETTLED_S):
            sensors = (p for name, p in self._topics.items() if "tf" not in name.split("/")[-1])
            before, listeners = listeners, sum(p.get_subscription_count() for p in sensors)
            if 0 < listeners == before:
                break
        while not self._ending.is_set():
            self.get_logger().info("Playing.")
            self._play_once()
            if not self._loops:
                self.status.progress, self.status.advice = ENDED.text, ""
                self.get_logger().info(self.status.progress)
                return

    def _play_once(self) -> None:
        lead_ns, ticked_ns, began = None, 0, time.monotonic()
        for name, arrival_ns, raw in self._bag.records(self._topics):
            lead_ns = time.monotonic_ns() - arrival_ns if lead_ns is None else lead_ns
            if self._ending.wait(max(arrival_ns + lead_ns - time.monotonic_ns(), 0) / 1e9):
                return
            if time.monotonic() - began > HEARD_S:
                self.status.advice = ""
            if abs(arrival_ns - ticked_ns) > CLOCK_STEP_NS:
                ticked_ns = arrival_ns
                self._ticks.publish(Clock(clock=stamp(arrival_ns)))
            self._topics[name].publish(as_cdr(self._bag.topics[name], raw))


NODE = PlayerNode
