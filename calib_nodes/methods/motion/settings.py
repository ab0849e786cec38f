"""What a user may tune in stage one."""

from dataclasses import dataclass

from calib_nodes.setting import setting


@dataclass(frozen=True)
class MotionSettings:
    window_s: float = setting(
        0.6, "The lidar's and the camera's paths are compared in windows of about this length."
    )
    turn_deg: float = setting(
        3.0,
        "A window that turns by more than this gives a pair of rotation axes, one from each "
        "sensor.",
    )
    travel_m: float = setting(
        0.1,
        "A straight window that travels farther than this gives a pair of directions of travel.",
    )
    straight_deg_per_m: float = setting(
        6.0, "A window whose curvature is below this counts as straight."
    )
    trim_share: float = setting(0.2, "Fraction of the pairs that the Kabsch fit drops as outliers.")
    enough_axes: int = setting(
        10, "The guidance asks for turns until there are this many pairs of axes."
    )
    enough_directions: int = setting(
        6, "The guidance asks for straight driving until there are this many pairs of directions."
    )
