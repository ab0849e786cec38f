"""Lidars, and what their beams hit."""

from dataclasses import dataclass

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.simulation.solids import Scene, Solid

SWEEP_S = 0.1
ROSETTE_HALF_VIEW_RAD = np.radians(35)
# Two prisms whose speeds have no common beat, so the pattern never repeats.
PRISMS_HZ = (121.6, -77.7 * np.sqrt(1.01))


@dataclass(frozen=True)
class Lidar:
    """Spinning, or with `rosette` a forward-looking one of as many points, but with no rings."""

    rings: int = 16
    columns: int = 900
    half_height_deg: float = 15.0
    range_noise_m: float = 0.008
    ring_bias_m: float = 0.003
    rosette: bool = False

    def beams(
        self, start_s: float, aim_rad: Array | None = None
    ) -> tuple[Array, Array, Array | None]:
        """One sweep's directions (columns, rings, 3), the columns' times, and each beam's ring.

        `aim_rad` (2, rings) is each ring's error in azimuth and in elevation.
        """
        times_s = np.arange(self.columns) * (SWEEP_S / self.columns)
        if self.rosette:
            fired_s = start_s + np.linspace(0, SWEEP_S, self.columns * self.rings, endpoint=False)
            swing = sum(np.exp(2j * np.pi * hz * fired_s) for hz in PRISMS_HZ)
            swing = np.reshape(swing, (self.columns, self.rings)) * ROSETTE_HALF_VIEW_RAD / 2
            azimuth, elevation, ring = swing.real, swing.imag, None
        else:
            azimuth = np.pi - 2 * np.pi * times_s[:, None] / SWEEP_S
            elevation = np.radians(np.linspace(-1, 1, self.rings) * self.half_height_deg)
            if aim_rad is not None:
                azimuth, elevation = azimuth + aim_rad[0], elevation + aim_rad[1]
            ring = np.tile(np.arange(self.rings), self.columns)
        level = np.cos(elevation)
        parts = level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)
        return np.stack(np.broadcast_arrays(*parts), axis=-1), times_s, ring


def cast(scene: Scene, origins: Array, directions: Array) -> Array:
    """Each ray's first hit, as (3, n): range, brightness (0 to 255) and incidence cosine."""
    hits = _hit(scene.room, origins, directions, from_inside=True)
    middle = origins[len(origins) // 2]
    travel_m = np.linalg.norm(origins[[0, -1]] - middle, axis=1).max()
    for solid in scene.solids:
        offset = solid.centre - middle
        tangent_squared = offset @ offset - (solid.radius_m + travel_m) ** 2
        least = np.sqrt(tangent_squared) if tangent_squared > 0 else -np.inf
        aimed = np.flatnonzero(directions @ offset > least)
        found = _hit(solid, origins[aimed], directions[aimed], from_inside=False)
        nearer = found[0] < hits[0, aimed]
        hits[:, aimed[nearer]] = found[:, nearer]
    return hits


def _hit(solid: Solid, origins: Array, directions: Array, from_inside: bool) -> Array:
    start = solid.shares_per_m @ (origins - solid.corner).T
    slope = solid.shares_per_m @ directions.T
    slope[slope == 0] = 1e-12
    leaving = ((slope > 0) - start) / slope
    entering = leaving - 1 / np.abs(slope)
    crossings = leaving if from_inside else entering
    ranges = leaving.min(axis=0) if from_inside else entering.max(axis=0)
    met = (ranges > 0) & (ranges <= leaving.min(axis=0))
    shares = start + ranges * slope
    brightness, facing = np.zeros((2, len(ranges)))
    for face, picture in enumerate(solid.pictures_gray):
        axis, side = divmod(face, 2)
        on = np.flatnonzero(met & (crossings[axis] == ranges) & ((shares[axis] > 0.5) == side))
        if len(on):
            column = (shares[(axis + 1) % 3, on] * (picture.shape[1] - 1e-6)).astype(int)
            row = (shares[(axis + 2) % 3, on] * (picture.shape[0] - 1e-6)).astype(int)
            brightness[on] = picture[row, column]
            facing[on] = np.abs(slope[axis, on]) / np.linalg.norm(solid.shares_per_m[axis])
    return np.array([np.where(met, ranges, np.inf), brightness, facing])
