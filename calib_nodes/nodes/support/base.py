"""What every node has: settings as parameters, a worker, a heartbeat, and a reset."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from lidar_camera_calib.msg import Status
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.task import Future
from std_msgs.msg import Int64

from calib_nodes.config import apply, described
from calib_nodes.errors import InputError
from calib_nodes.nodes.support.inputs import Input
from calib_nodes.nodes.support.worker import Worker
from calib_nodes.pipeline.settings import Settings

HEARTBEAT_S = 0.5
OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR


def latched(depth: int = 1) -> QoSProfile:
    """Whoever joins late, or restarts, still gets the last of these."""
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class CalibNode(Node):
    """Callbacks only hand messages to the worker. A subclass's state is the worker's alone."""

    def __init__(self, name: str) -> None:
        super().__init__(
            name, namespace="/calib", automatically_declare_parameters_from_overrides=True
        )
        self.settings = self._settings()
        self.worker = Worker()
        # It handles the inputs. A node whose work takes seconds gives them a worker of their own.
        self.intake = self.worker
        self.inputs: list[Input] = []
        self.status = Status(node=name)
        self.level = OK
        self.session, self.run = 0, time.time_ns()
        self._heartbeat = self.create_publisher(Status, "status", 1)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._logged = ""
        self.listen(Int64, "session", self._on_session, latched())
        self.every(HEARTBEAT_S, self._beat)

    @property
    def workers(self) -> list[Worker]:
        """In the order in which work passes through them."""
        return list(dict.fromkeys([self.intake, self.worker]))

    def reset(self) -> None:
        """Forget all that was measured."""

    def close(self) -> None:
        """Called at the end, once the workers have stopped."""

    def text(self, name: str, default: str = "") -> str:
        if not self.has_parameter(name):
            self.declare_parameter(name, default, ParameterDescriptor(read_only=True))
        value = self.get_parameter(name).value
        return "" if value is None else str(value)

    def path(self, name: str, default: str = "") -> Path | None:
        return Path(text).expanduser() if (text := self.text(name, default)) else None

    def listen(
        self, kind: type, topic: str, handle: Callable[[Any], object], qos: QoSProfile
    ) -> None:
        def enqueue(message: Any) -> None:
            self.worker.submit(topic, partial(handle, message), qos.depth)

        self.create_subscription(kind, topic, enqueue, qos)

    def serve(self, kind: type, name: str, handle: Callable[[Any, Any], object]) -> None:
        """`handle` fills in the reply on the worker. Its `message` takes any input error."""

        async def enqueue(request: Any, reply: Any) -> Any:
            done = Future(executor=self.executor)

            def job() -> None:
                try:
                    handle(request, reply)
                except InputError as error:
                    reply.message = str(error)
                done.set_result(reply)

            self.worker.submit(name, job)
            return await done

        # A group of its own lets messages come in meanwhile, and requests wait their turn.
        self.create_service(kind, name, enqueue, callback_group=MutuallyExclusiveCallbackGroup())

    def every(self, period_s: float, call: Callable[[], object]) -> Any:
        """By the wall's clock: simulated time stands still just when something is wrong."""
        return self.create_timer(period_s, call, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def _settings(self) -> Settings:
        given = {
            name: parameter.value
            for name, parameter in self.get_parameters_by_prefix("").items()
            if "." in name and not name.startswith("qos_overrides")
        }
        settings = apply(Settings(), given)
        for name, value, meaning in described(settings):
            if name not in given:
                self.declare_parameter(
                    name, value, ParameterDescriptor(description=meaning, read_only=True)
                )
        return settings

    def _on_session(self, message: Int64) -> None:
        if message.data > self.session:
            # A node that starts after a reset has nothing from before it.
            self.session, stale = message.data, message.data > self.run
            if stale:
                self.reset()

    def _beat(self) -> None:
        for each in self.inputs:
            each.keep_connected()
        faults = [fault for worker in self.workers for fault in list(worker.faults.values())]
        problems = [*(each.problem for each in self.inputs), *faults]
        status = self.status
        status.problem = next(filter(None, problems), "")
        status.inputs = [each.stream(self.intake.dropped[each.name]) for each in self.inputs]
        self._heartbeat.publish(status)
        # Where a solver listens, it picks the one problem that is worth printing.
        if (
            status.problem not in ("", self._logged)
            and not self._heartbeat.get_subscription_count()
        ):
            self.get_logger().warning(status.problem)
        self._logged = status.problem
        values = [
            KeyValue(
                key=s.topic, value=f"{s.rate_hz:.1f} Hz, {s.received} received, {s.dropped} dropped"
            )
            for s in status.inputs
        ]
        report = DiagnosticStatus(
            level=max(self.level, WARN) if status.problem else self.level,
            name=f"calib: {status.node}",
            hardware_id="lidar_camera_calib",
            message=status.problem or " ".join(filter(None, [status.progress, status.advice])),
            values=values,
        )
        array = DiagnosticArray(status=[report])
        array.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(array)
