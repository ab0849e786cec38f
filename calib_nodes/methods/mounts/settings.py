"""What a user may tune in `calib spin` and `calib boresight`."""

from dataclasses import dataclass

from calib_nodes.setting import setting


@dataclass(frozen=True)
class MountSettings:
    min_range_m: float = setting(
        0.8, "Returns within this range are dropped as the rig or the vehicle itself."
    )
    max_range_m: float = setting(50.0, "Returns beyond this range are not used in the adjustment.")
    sample_points: int = setting(400_000, "Approximate number of returns that the adjustment uses.")
    max_duration_s: float = setting(
        90.0,
        "Longest time that is adjusted. Of a longer recording, the parts that turn most are used.",
    )
    max_thickness_m: float = setting(
        0.05, "A surface is not used if its points' final RMS distance from it is above this."
    )
    cloud_points: int = setting(
        20_000_000,
        "Largest number of points in cloud.pcd or cloud.las. A larger cloud is thinned evenly.",
    )
