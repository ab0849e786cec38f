"""What a user may tune in the search for boxes and edges."""

from dataclasses import dataclass

from calib_nodes.setting import setting


@dataclass(frozen=True)
class TrihedronSettings:
    max_range_m: float = setting(
        10.0, "Largest distance from the lidar at which box and room corners are detected."
    )
    edge_range_m: float = setting(
        30.0, "Largest distance from the lidar at which edges are detected."
    )
    edge_sigma_px: float = setting(
        0.08, "Smallest 1σ of an image edge's position, including the lens model's error."
    )
    max_views: int = setting(
        20, "Largest number of stops or still views. The latest that show an edge are kept."
    )
