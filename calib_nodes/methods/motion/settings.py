"""What a user may tune in stage one."""

from dataclasses import dataclass

from calib_nodes.setting import setting


@dataclass(frozen=True)
class MotionSettings:
    window_s: float = setting(0.6, "Both paths are cut into windows of about this length.")
    turn_deg: float = setting(3.0, "A window that turns this far gives a pair of axes.")
    travel_m: float = setting(0.1, "A window that goes this far gives a pair of directions.")
    straight_deg_per_m: float = setting(6.0, "A window that bends less than this is straight.")
    trim_share: float = setting(0.2, "The share of the pairs that Kabsch drops as its worst.")
    enough_axes: int = setting(10, "The driver is asked for this many pairs of axes.")
    enough_directions: int = setting(6, "The driver is asked for this many pairs of directions.")
