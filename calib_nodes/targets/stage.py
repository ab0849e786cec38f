"""What the command line and the nodes need of any target's stage."""

from typing import Protocol

from calib_nodes.observations.estimate import Estimate
from calib_nodes.observations.findings import Findings
from calib_nodes.sensors.frames import View


class TargetStage(Protocol):
    def add_view(self, view: View) -> None:
        """Take one more view. It replaces an earlier one of the same name."""

    def describe(self, view_name: str) -> str:
        """What the last `findings` made of one view."""

    def findings(self, guess: Estimate | None) -> Findings:
        """The target's observations over all views so far."""
