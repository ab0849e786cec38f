"""Tracks the lidar's pose from `points`, and publishes it on `lidar/odometry`."""

from nav_msgs.msg import Odometry

from calib_nodes.diagnostic import texts
from calib_nodes.nodes.support.base import CalibNode
from calib_nodes.nodes.support.messages import odometry_message
from calib_nodes.nodes.support.odometry import WAITING_POSES
from calib_nodes.nodes.support.sensors import Scans
from calib_nodes.odometry.lidar import LidarOdometry
from calib_nodes.sensors.frames import Scan


class LidarOdometryNode(CalibNode):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._odometry = LidarOdometry(self.settings.odometry)
        self._poses = self.create_publisher(Odometry, "lidar/odometry", WAITING_POSES)
        Scans(self, self._on_scan)

    def _on_scan(self, scan: Scan) -> None:
        for pose in self._odometry.add(scan):
            self._poses.publish(odometry_message(pose, scan.frame, self.run))
            self.status.progress = f"Track {pose.track + 1}."
        self.status.advice = " ".join(texts(self._odometry.advice))


NODE = LidarOdometryNode
