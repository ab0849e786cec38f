"""What a user may tune for checkerboards and plain boards."""

from dataclasses import dataclass

from calib_nodes.setting import setting


@dataclass(frozen=True)
class BoardSettings:
    max_range_m: float = setting(
        15.0, "Largest distance from the lidar at which boards are detected."
    )
    max_apart_m: float = setting(
        2.0, "Largest distance between the lidar and the camera that a board match may imply."
    )
    max_views: int = setting(100, "Largest number of board views. The latest are kept.")
