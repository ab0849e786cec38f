"""What a user may tune in the search for boxes and edges."""

from dataclasses import dataclass

from calib_nodes.setting import setting


@dataclass(frozen=True)
class TrihedronSettings:
    max_range_m: float = setting(10.0, "Corners are sought no farther from the lidar than this.")
    edge_range_m: float = setting(30.0, "Edges are sought no farther from the lidar than this.")
    edge_sigma_px: float = setting(
        0.08, "The least 1σ of an image edge, the lens model's included."
    )
    max_views: int = setting(20, "Only this many views are kept: the latest that show an edge.")
