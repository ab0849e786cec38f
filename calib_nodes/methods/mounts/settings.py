"""What a user may tune in `calib spin` and `calib boresight`."""

from dataclasses import dataclass

from calib_nodes.setting import setting


@dataclass(frozen=True)
class MountSettings:
    min_range_m: float = setting(0.8, "Nearer returns are the rig or the vehicle, and dropped.")
    max_range_m: float = setting(50.0, "Farther returns take no part in the adjustment.")
    sample_points: int = setting(400_000, "About this many returns are adjusted.")
    max_duration_s: float = setting(90.0, "Of a longer recording, the parts that turn most.")
    max_thickness_m: float = setting(0.05, "A surface whose RMS ends above this is not used.")
    cloud_points: int = setting(20_000_000, "A larger cloud.pcd or cloud.las is thinned evenly.")
