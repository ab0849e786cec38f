"""Detects from a node's dropped frames that the computer is too slow for it."""

from collections import deque
from collections.abc import Sequence

from calib_nodes.diagnostic import Diagnostic, without
from calib_nodes.odometry.advice import CAMERA_GUESSES, LIDAR_GUESSES

WINDOW_S = 10.0
# The odometries bridge a lost frame or two, but not every third for long.
OVERLOAD_SHARE, MIN_FRAMES = 1 / 3, 20


def overloaded(node: str) -> Diagnostic:
    return Diagnostic(
        "overloaded",
        "The computer cannot keep up, and {} drops frames: stop other programs, lower the "
        "sensors' rates, or use profile:=jetson.",
    ).filled(node)


def blame_overload(node: str, advice: Sequence[Diagnostic]) -> tuple[Diagnostic, ...]:
    """Replaces the motion stage's guesses at why a path is missing with the overload advice."""
    return (overloaded(node), *without(advice, *CAMERA_GUESSES, *LIDAR_GUESSES))


class DropRate:
    def __init__(self) -> None:
        self._totals: deque[tuple[float, int, int]] = deque()
        # The fraction of frames dropped in the last WINDOW_S.
        self.share = 0.0

    @property
    def is_overload(self) -> bool:
        return self.share > OVERLOAD_SHARE

    def add(self, now_s: float, received: int, dropped: int) -> None:
        """The counts are running totals, which reset when the node restarts."""
        if self._totals and received < self._totals[-1][1]:
            self._totals.clear()
        self._totals.append((now_s, received, dropped))
        while len(self._totals) > 2 and now_s - self._totals[1][0] > WINDOW_S:
            self._totals.popleft()
        _, received_before, dropped_before = self._totals[0]
        frames = received - received_before
        self.share = (dropped - dropped_before) / frames if frames >= MIN_FRAMES else 0.0
