"""What a user may tune in the two odometries."""

from dataclasses import dataclass

from calib_nodes.setting import setting


@dataclass(frozen=True)
class OdometrySettings:
    body_radius_m: float = setting(0.8, "Nearer returns are the robot's own body, and dropped.")
    scan_points: int = setting(2500, "Voxels are sized so that a scan keeps about this many.")
    features: int = setting(200, "How many image corners are tracked.")
    image_width_px: int = setting(640, "Images are shrunk to about this width for tracking.")
    max_gap_s: float = setting(1.0, "After a longer gap between frames, a new track begins.")
