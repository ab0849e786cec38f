"""What the command line and the nodes need of any target's stage."""

from typing import Protocol

from calib_nodes.methods.stage_result import StageResult
from calib_nodes.rig.belief import Belief
from calib_nodes.sensors.frames import View


class TargetStage(Protocol):
    def add_view(self, view: View) -> None:
        """Take one more view. It replaces an earlier one of the same name."""

    def drop_view(self, view_name: str) -> None: ...

    @property
    def view_names(self) -> list[str]:
        """The names of the views that are kept, which may not be all that were added."""

    def describe(self, view_name: str) -> str:
        """What the last `result` made of one view."""

    def result(self, belief: Belief | None) -> StageResult:
        """The target's factors over all views so far. `belief` is what the other stages know."""
