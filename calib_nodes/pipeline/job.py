"""What the user asks of a calibration run, and what follows from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from calib_nodes.recordings.clicks import Click
from calib_nodes.solver.calibration import Calibration

Target = Literal["auto", "trihedron", "checkerboard", "board", "none"]


@dataclass(frozen=True)
class Job:
    target: Target = "auto"
    # A checkerboard's inner corners, across and down.
    squares: tuple[int, int] | None = None
    square_size_m: float | None = None
    board_size_m: tuple[float, float] | None = None
    initial: Calibration | None = None
    clicks: Sequence[Click] = ()
    motion_only: bool = False

    @property
    def sought(self) -> Target:
        """The target to look for. A board's size says which is meant."""
        if self.target != "auto":
            return self.target
        if self.squares or self.square_size_m:
            return "checkerboard"
        return "board" if self.board_size_m else "trihedron"

    @property
    def may_use_scene(self) -> bool:
        """Whether the natural scene is added where the target does not give `good`."""
        return self.target in ("auto", "none") and self.sought in ("trihedron", "none")
