"""What a user may tune for checkerboards and plain boards."""

from dataclasses import dataclass

from calib_nodes.setting import setting


@dataclass(frozen=True)
class BoardSettings:
    max_range_m: float = setting(15.0, "Boards are sought no farther from the lidar than this.")
    max_apart_m: float = setting(2.0, "The two sensors are no farther apart than this.")
    max_views: int = setting(100, "Only this many views are kept: the latest.")
