"""What the command line and the nodes need of any target's stage."""

from typing import Protocol

from calib_nodes.methods.stage_result import StageResult
from calib_nodes.rig.estimate import Estimate
from calib_nodes.sensors.frames import View


class TargetStage(Protocol):
    def add_view(self, view: View) -> None:
        """Take one more view. It replaces an earlier one of the same name."""

    def describe(self, view_name: str) -> str:
        """What the last `result` made of one view."""

    def result(self, guess: Estimate | None) -> StageResult:
        """The target's observations over all views so far."""
