"""Fits the hand-eye calibration to both odometries, and advises on how to drive."""

from functools import partial

import numpy as np
from geometry_msgs.msg import Point, PoseStamped, Vector3
from lidar_camera_calib import msg
from nav_msgs.msg import Path
from rclpy.qos import QoSProfile

from calib_nodes.arrays import Array
from calib_nodes.errors import InputError
from calib_nodes.methods.motion.diagnostics import driving_advice
from calib_nodes.methods.motion.stage import Motion
from calib_nodes.nodes.support.base import ENDED_BEATS, CalibNode, latched
from calib_nodes.nodes.support.findings import findings_message
from calib_nodes.nodes.support.frames import StaticFrames
from calib_nodes.nodes.support.messages import header, stamp, xyz
from calib_nodes.nodes.support.odometry import OdometryInput
from calib_nodes.pipeline.guess import motion_from_guess, tf_row
from calib_nodes.results.guess_file import read_guess

# A pose arrives up to a second after its frame. So only if the two odometries' arrival delays
# differ by more than this are the sensors taken to be on different clocks.
APART_CLOCKS_S = 2.0


class MotionNode(CalibNode):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        file, live = self.path("initial"), self.settings.live
        self._initial = read_guess(file).transforms[0] if file else None
        self._lidar = OdometryInput(self, "lidar/odometry", live.motion_memory_s)
        self._camera = OdometryInput(self, "camera/odometry", live.motion_memory_s)
        self._static = StaticFrames(self)
        self._sensor_frames: dict[str, str] = {}
        self._pairs = self.create_publisher(msg.MotionPairs, "motion/pairs", latched())
        self._estimate = self.create_publisher(msg.Findings, "motion/estimate", latched())
        self._paths = [
            self.create_publisher(Path, f"motion/{n}_path", latched()) for n in ("lidar", "camera")
        ]
        self._published: object = None
        # Whether the last solve changed the result, and how many poses had arrived when it began.
        self._had_news, self._solved_on = False, 0
        self.status.advice = "Waiting for the odometries."
        self.listen(msg.Status, "status", self._on_status, QoSProfile(depth=10))
        self.every(live.motion_period_s, self._ask_for_a_solve)

    def pending(self) -> str:
        has_unsolved = self.silent_beats > 0 and self._solved_on != self.received
        is_pending = self._had_news or has_unsolved
        if is_pending and self.silent_beats >= ENDED_BEATS:
            # No more poses are coming, so there is no reason to wait for the next period.
            self._ask_for_a_solve()
        return "Fitting the motion." * is_pending

    def reset(self) -> None:
        self._lidar.reset()
        self._camera.reset()

    def _on_status(self, status: msg.Status) -> None:
        """Learns the sensors' frames from the other nodes.

        A user's odometry may track another frame.
        """
        self._sensor_frames |= {
            stream.name: stream.frame for stream in status.inputs if stream.frame
        }

    def _ask_for_a_solve(self) -> None:
        self.worker.submit("solve", partial(self._solve, self.received))

    def _solve(self, received: int) -> None:
        tree, sources = self._static.tree, {"points": self._lidar, "image": self._camera}
        frames = [
            self._sensor_frames.get(name, source.input.frame) for name, source in sources.items()
        ]
        lidar, camera = (
            s.tracks(frame, tree) for s, frame in zip(sources.values(), frames, strict=True)
        )
        for source, frame in zip(sources.values(), frames, strict=True):
            if source.input.frame and not tree.connects(source.input.frame, frame):
                raise InputError(
                    f"{source.input.topic} follows {source.input.frame}, which no static TF joins "
                    f"to {frame}: publish that, or use odometry of the sensor itself."
                )
        apart_s = self._lidar.lead_s - self._camera.lead_s
        hint_s = apart_s if abs(apart_s) > APART_CLOCKS_S else 0.0
        from_tf = tf_row(self._static.robot, frames[1], frames[0])
        motion = motion_from_guess(
            lidar, camera, self.settings.motion, hint_s, self._initial, from_tf
        )
        self.status.progress, self.status.advice = driving_advice(
            motion.pairs, motion.result, self.settings.motion
        )
        # While the robot stands, the result does not change, and is not published again.
        summary = (self.session, self.status.progress, motion.result.advice)
        self._had_news = bool(summary != self._published and lidar and camera)
        self._solved_on = received
        if self._had_news:
            self._published = summary
            self._publish(motion, frames[0], frames[1])

    def _publish(self, motion: Motion, lidar: str, camera: str) -> None:
        self._estimate.publish(
            findings_message(
                motion.result,
                session=self.session,
                run=self.run,
                camera_frame=camera,
                lidar_frame=lidar,
            )
        )
        if (pairs := motion.pairs) is not None:
            self._pairs.publish(
                msg.MotionPairs(
                    stamps=[stamp(stamp_ns) for stamp_ns in pairs.stamps_ns],
                    turning=pairs.turning.tolist(),
                    lidar=[xyz(Vector3, vector) for vector in pairs.lidar],
                    camera=[xyz(Vector3, vector) for vector in pairs.camera],
                    weights=pairs.weights.tolist(),
                    kept=np.asarray(motion.kept).tolist(),
                )
            )
        for publisher, places in zip(self._paths, motion.paths, strict=False):
            publisher.publish(_path(places, lidar))


def _path(places: Array, frame: str) -> Path:
    poses = [PoseStamped(header=header(frame)) for _ in places]
    for pose, place in zip(poses, places, strict=True):
        pose.pose.position = xyz(Point, place)
    return Path(header=header(frame), poses=poses)


NODE = MotionNode
