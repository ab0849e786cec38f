"""What a user may tune in the two odometries."""

from dataclasses import dataclass

from calib_nodes.setting import setting


@dataclass(frozen=True)
class OdometrySettings:
    body_radius_m: float = setting(
        0.8, "Lidar returns within this range are dropped as the robot's own body."
    )
    scan_points: int = setting(
        2500, "Lidar odometry downsamples each scan to about this many points."
    )
    features: int = setting(200, "Number of image corners that camera odometry tracks.")
    image_width_px: int = setting(640, "Camera odometry shrinks images to about this width.")
    max_gap_s: float = setting(
        1.0, "Odometry starts a new track after a gap between frames that is longer than this."
    )
