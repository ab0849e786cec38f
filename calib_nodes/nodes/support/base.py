"""The base of every node: settings as parameters, a worker thread, a heartbeat and a reset."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from lidar_camera_calib.msg import Status, Work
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
from calib_nodes.pipeline.load import DropRate
from calib_nodes.pipeline.settings import Settings

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks

HEARTBEAT_S, BEATS_A_DIAGNOSIS = 0.5, 2
# After this many heartbeats without a message, a node finishes its work on what it has.
ENDED_BEATS = 3
FRAME_INPUTS = ("points", "image")
ROS_PARAMETERS = ("use_sim_time", "start_type_description_service", "qos_overrides")
OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR


def latched(depth: int = 1) -> QoSProfile:
    """A subscriber that starts late or restarts still receives the last `depth` messages."""
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class CalibNode(Node):
    """Callbacks only queue messages for the worker. Only the worker changes a subclass's state."""

    def __init__(self, name: str) -> None:
        super().__init__(
            name, namespace="/calib", automatically_declare_parameters_from_overrides=True
        )
        self.settings = self._settings()
        self.worker = Worker()
        # The worker that handles the inputs. A node with long solves replaces it with a second one.
        self.intake = self.worker
        self.inputs: list[Input] = []
        self.frame_inputs: tuple[str, ...] = FRAME_INPUTS
        self.status = Status(node=name)
        self.level = OK
        self.drops = DropRate()
        self.is_ending, self.open_requests = False, 0
        self.session, self.run = 0, time.time_ns()
        self._heartbeat = self.create_publisher(Status, "status", 1)
        self._work = self.create_publisher(Work, "status/work", 1)
        # At the last heartbeat: the number of messages received, and of heartbeats since the
        # latest.
        self.received = self.silent_beats = 0
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._logged, self._beats = "", 0
        self.listen(Int64, "session", self._on_session, latched())
        self.every(HEARTBEAT_S, self._beat)

    @property
    def workers(self) -> list[Worker]:
        """The intake worker, then the main one if it is separate."""
        return list(dict.fromkeys([self.intake, self.worker]))

    def create_publisher(self, *arguments: Any, **options: Any) -> Any:
        """Omits rclpy's QoS event handlers, which the executor would poll at every message."""
        options["event_callbacks"] = PublisherEventCallbacks(use_default_callbacks=False)
        return super().create_publisher(*arguments, **options)

    def create_subscription(self, *arguments: Any, **options: Any) -> Any:
        options["event_callbacks"] = SubscriptionEventCallbacks(use_default_callbacks=False)
        return super().create_subscription(*arguments, **options)

    def reset(self) -> None:
        """Discards everything that was measured."""

    def wants_input(self) -> bool:
        return True

    def pending(self) -> str:
        """Describes the node's unfinished work, or is empty. It is called at each heartbeat."""
        return "Reading the last frames." * (self.silent_beats > 0 and self.has_backlog)

    @property
    def has_backlog(self) -> bool:
        return self.intake.has(*(each.name for each in self.inputs))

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
        """`handle` fills in the reply on the worker.

        An `InputError` becomes the reply's `message`.
        """

        async def enqueue(request: Any, reply: Any) -> Any:
            if self.is_ending:
                reply.message = f"The {self.status.node} node is shutting down."
                return reply
            done = Future(executor=self.executor)

            def job() -> None:
                try:
                    handle(request, reply)
                except InputError as error:
                    reply.message = str(error)
                done.set_result(reply)

            self.worker.submit(name, job)
            self.open_requests += 1
            await done
            self.open_requests -= 1
            return reply

        # With a separate callback group, messages still arrive during a request, and requests
        # queue.
        self.create_service(kind, name, enqueue, callback_group=MutuallyExclusiveCallbackGroup())

    def every(self, period_s: float, call: Callable[[], object]) -> Any:
        """Uses the steady clock.

        Simulated time stops with the bag, and the node must still report then.
        """
        return self.create_timer(period_s, call, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def _settings(self) -> Settings:
        """Reads the settings once. They are read-only, so a later `ros2 param set` is refused."""
        given = {
            name: parameter
            for name, parameter in self.get_parameters_by_prefix("").items()
            if not name.startswith(ROS_PARAMETERS)
        }
        settings = apply(Settings(), {name: p.value for name, p in given.items() if "." in name})
        meanings = {name: meaning for name, _, meaning in described(settings)}
        for name, parameter in given.items():
            kind, meaning = parameter.type_.value, meanings.get(name, "")
            self.set_descriptor(
                name, ParameterDescriptor(name=name, type=kind, description=meaning, read_only=True)
            )
        for name, value, meaning in described(settings):
            if name not in given:
                self.declare_parameter(
                    name, value, ParameterDescriptor(description=meaning, read_only=True)
                )
        return settings

    def _on_session(self, message: Int64) -> None:
        if message.data > self.session:
            # A node that started after the reset has nothing to discard.
            self.session, stale = message.data, message.data > self.run
            if stale:
                self.reset()

    def _beat(self) -> None:
        wanted = self.wants_input()
        for each in self.inputs:
            (each.keep_connected if wanted and each.is_wanted else each.disconnect)()
        faults = [fault for worker in self.workers for fault in list(worker.faults.values())]
        problems = [*(each.problem for each in self.inputs), *faults]
        status = self.status
        status.problem = next(filter(None, problems), "")
        status.inputs = [each.stream(self.intake.dropped[each.name]) for each in self.inputs]
        before, self.received = self.received, sum(each.received for each in status.inputs)
        self.silent_beats = self.silent_beats + 1 if self.received == before else 0
        self._heartbeat.publish(status)
        # Work that has failed will never finish, so report the fault and nothing pending.
        self._work.publish(Work(node=status.node, pending="" if faults else self.pending()))
        self._log_once(status.problem)
        frames = [stream for stream in status.inputs if stream.name in self.frame_inputs]
        received, dropped = sum(s.received for s in frames), sum(s.dropped for s in frames)
        self.drops.add(time.monotonic(), received, dropped)
        self._beats += 1
        if self._beats % BEATS_A_DIAGNOSIS == 0:
            self._diagnose(status)

    def _log_once(self, problem: str) -> None:
        # In a replay, silent inputs are no fault until /clock starts.
        if problem == self._logged or not self.get_clock().now().nanoseconds:
            return
        self._logged = problem
        # If a solver runs, it logs the most important problem of all nodes instead.
        if problem and not self.count_publishers(self.resolve_topic_name("session")):
            self.get_logger().warning(problem)

    def _diagnose(self, status: Status) -> None:
        said = [status.problem] if status.problem else [status.progress, status.advice]
        if self.drops.is_overload:
            said.append(f"It cannot keep up, and drops {self.drops.share:.0%} of its frames.")
        is_amiss = status.problem or self.drops.is_overload
        values = [
            KeyValue(
                key=s.topic, value=f"{s.rate_hz:.1f} Hz, {s.received} received, {s.dropped} dropped"
            )
            for s in status.inputs
        ]
        report = DiagnosticStatus(
            level=max(self.level, WARN) if is_amiss else self.level,
            name=f"calib: {status.node}",
            hardware_id="lidar_camera_calib",
            message=" ".join(filter(None, said)),
            values=values,
        )
        array = DiagnosticArray(status=[report])
        array.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(array)
