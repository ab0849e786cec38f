"""Publishes the guidance and progress: in the log, on their topics, and for the page."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace

from lidar_camera_calib import msg
from std_msgs.msg import String

from calib_nodes.nodes.support.base import CalibNode, latched
from calib_nodes.pipeline.autosave import Autosave
from calib_nodes.pipeline.guidance import Guidance
from calib_nodes.pipeline.launch_terms import in_launch_terms
from calib_nodes.results.joints import printable
from calib_nodes.results.summary import summary
from calib_nodes.solver.calibration import Calibration

NOTHING_SAVED = "Nothing was measured since the start or the last reset, so nothing is saved."
TOPICS = {String: "guidance", msg.Progress: "progress", msg.Page: "progress/page"}


class Announcer:
    def __init__(self, node: CalibNode) -> None:
        self._node = node
        self._publishers = {k: node.create_publisher(k, t, latched()) for k, t in TOPICS.items()}
        self._sent: dict[type, object] = {}

    def publish(
        self,
        said: Guidance,
        progress: msg.Progress,
        autosave: Autosave,
        dropped: Sequence[msg.Stop] = (),
    ) -> None:
        sentence = in_launch_terms(said.sentence)
        if sentence != self._node.status.advice:
            self._node.status.advice = sentence
            self._node.get_logger().info(printable(sentence))
        progress.guidance, progress.done = sentence, said.phase == "done"
        progress.notes = [in_launch_terms(note) for note in progress.notes if note]
        page = msg.Page(
            progress=copy(progress),
            phase=said.phase,
            step=in_launch_terms(said.step),
            detail=in_launch_terms(said.detail),
            pending=list(said.pending),
            saved=list(autosave.whereabouts),
            lacking=list(map(in_launch_terms, said.lacking)),
            dropped=list(dropped),
        )
        progress.notes = [*progress.notes, *filter(None, [autosave.message])]
        for message in (String(data=sentence), progress, page):
            if message != self._sent.get(type(message)):
                self._sent[type(message)] = message
                self._publishers[type(message)].publish(message)


def save_reply(calibration: Calibration, autosave: Autosave, is_pending: bool) -> tuple[bool, str]:
    if not calibration.transforms:
        return False, in_launch_terms(" ".join(["No transform yet.", *calibration.reasons]))
    if is_pending:
        return True, (
            f"Still solving. {autosave.path} holds what is known so far, "
            "and is written again when that is finished."
        )
    return True, autosave.message


def print_ending(calibration: Calibration, autosave: Autosave) -> None:
    if calibration.transforms:
        folder = autosave.path.parent if autosave.path else None
        print(summary(replace(calibration, folder=folder), in_launch_terms), flush=True)
    print(autosave.message or NOTHING_SAVED, flush=True)
