"""Publishes a saved calibration as static TF."""

from calib_nodes.errors import InputError
from calib_nodes.nodes.support.base import CalibNode
from calib_nodes.nodes.support.frames import ResultPublisher
from calib_nodes.results.calibration_file import read_calibration
from calib_nodes.results.words import undetermined_in_words

# The drivers' own static transforms get this long to arrive, so that no frame gets two parents.
LISTEN_S = 1.5


class PublisherNode(CalibNode):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        file = self.path("calibration")
        if file is None:
            raise InputError("no file was named: give calibration:=FILE")
        self._calibration, self._results = read_calibration(file), ResultPublisher(self)
        for warning in filter(None, map(undetermined_in_words, self._calibration.transforms)):
            self.get_logger().warning(warning)
        self._timer = self.every(LISTEN_S, self._publish_once)

    def _publish_once(self) -> None:
        self._timer.cancel()
        self.worker.submit("result", lambda: self._results.publish(self._calibration))
        self.status.progress = f"Publishing a {self._calibration.verdict} calibration."
        self.get_logger().info(self.status.progress)


NODE = PublisherNode
