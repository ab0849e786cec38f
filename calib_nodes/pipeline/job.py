"""What the user asks of a calibration run, and what follows from it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from calib_nodes.errors import InputError
from calib_nodes.methods.boards.kinds.checkerboard import checkerboard
from calib_nodes.methods.boards.printed import PrintedTarget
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
    # From a target file.
    targets: Sequence[PrintedTarget] = ()

    def __post_init__(self) -> None:
        by_flags = self.squares or self.square_size_m or self.board_size_m
        if self.targets and (by_flags or self.target not in ("auto", "checkerboard")):
            raise InputError(
                "--target-file describes the whole target: "
                "leave out --target, --squares, --square-size and --board-size"
            )

    @property
    def printed(self) -> Sequence[PrintedTarget]:
        """The target file's boards, or the checkerboard that the flags describe."""
        if self.squares and self.square_size_m:
            return (checkerboard(self.squares, self.square_size_m),)
        return self.targets

    @property
    def sought(self) -> Target:
        """The target to look for. With `auto`, the sizes that were given tell which.

        Any printed target counts as "checkerboard".
        """
        if self.target != "auto":
            return self.target
        if self.squares or self.square_size_m or self.targets:
            return "checkerboard"
        return "board" if self.board_size_m else "trihedron"

    @property
    def may_use_scene(self) -> bool:
        """Whether the natural scene may join the target."""
        return self.target in ("auto", "none") and self.sought in ("trihedron", "none")

    @property
    def uses_drive(self) -> bool:
        """Whether a drive's images join the adjustment."""
        beside_target = bool(self.targets) and self.target == "auto"
        return (self.may_use_scene or beside_target) and not self.motion_only


def parse_length(text: str) -> float:
    try:
        metres = float(text.replace(",", "."))
    except ValueError:
        metres = 0.0
    if not 0 < metres < 10:
        raise InputError(f"{text!r} is no length in metres, such as 0.095")
    return metres


def parse_lengths(text: str) -> tuple[float, float]:
    width, height = _pair(text, "0.9x1.2")
    return parse_length(width), parse_length(height)


def parse_corner_counts(text: str) -> tuple[int, int]:
    columns, rows = _pair(text, "7x5")
    if not all(count.isdecimal() and 3 <= int(count) <= 100 for count in (columns, rows)):
        raise InputError(f"{text!r} must count 3 to 100 corners each way, as 7x5")
    return int(columns), int(rows)


def _pair(text: str, example: str) -> list[str]:
    parts = [part.strip() for part in re.split("[xX×*]", text)]
    if len(parts) != 2:
        raise InputError(f"{text!r} is not two numbers, such as {example}")
    return parts
