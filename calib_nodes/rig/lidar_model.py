"""The lidar's systematic errors.

A range error is the measured range minus the true one. It is the sum of a common offset, an offset
per ring, a bias from the angle of incidence (Laconte et al., "Lidar Measurement Bias Estimation via
Return Waveform Modelling") and a bias from the surface's darkness.

The other terms have the opposite sign: they are corrections, which are added to the measurement.
They are each ring's azimuth and elevation, a smooth error of elevation, and a sideways offset of
all the beams from a spinning lidar's axis.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import Blocks
from calib_nodes.estimation.variables import Key, Noise, Prior, Values
from calib_nodes.geometry.groups import means
from calib_nodes.geometry.poses import dots, lengths, unit
from calib_nodes.rig.keys import (
    BEAM_OFFSET,
    ELEVATION,
    RANGE,
    RING_AZIMUTH,
    RING_ELEVATION,
    RING_RANGE,
)
from calib_nodes.rig.warp import VIEW, WARP, warp_directions
from calib_nodes.sensors.frames import Scan

# The incidence bias has terms in the 2nd, 4th and 8th powers of `incidence / FULL_SLANT_RAD`.
FULL_SLANT_RAD = np.radians(80.0)
STEEPEST_RAD = np.radians(86.0)
# The prior σ of the offset, the three incidence terms and the darkness term. Data sheets give
# 10-30 mm for the offset. A VLP-16 measures black 12 mm farther than white, and its rings are off
# by -12 to +18 mm. The incidence bias is about 20 mm at 80°.
RANGE_SIGMAS_M = np.array([0.015, 0.004, 0.02, 0.006, 0.01])
RING_RANGE_SIGMA_M, RING_AIM_SIGMA_RAD = 0.007, np.radians(0.03)
# Velodyne's files give beam offsets of up to 26 mm for some models, and none for others.
BEAM_OFFSET_SIGMA_M = 0.003
# KITTI's lidar is 0.2° off in elevation. On the ground, that would be mistaken for incidence bias.
ELEVATION_PRIOR = Prior(np.radians([0.05, 0.025]), heavy_tailed=True)
USUAL_HEIGHT = 0.4
LIDAR_PRIORS = {
    BEAM_OFFSET: Prior(BEAM_OFFSET_SIGMA_M, heavy_tailed=True),
    RANGE: Prior(RANGE_SIGMAS_M, heavy_tailed=True),
    RING_RANGE: Prior(RING_RANGE_SIGMA_M, noise=Noise("ring range")),
    RING_AZIMUTH: Prior(RING_AIM_SIGMA_RAD, noise=Noise("ring azimuth")),
    RING_ELEVATION: Prior(RING_AIM_SIGMA_RAD, noise=Noise("ring elevation")),
}


@dataclass(frozen=True, eq=False)
class Beams:
    """Uncorrected returns, each in the lidar's frame at the time of its measurement."""

    points: Array
    # -1 where the lidar has no rings.
    ring: Array
    # 1 for black, 0 for the scan's median surface, -1 for twice as bright or more.
    darkness: Array
    # The number of raw returns that were averaged into each point.
    count: Array

    @classmethod
    def of(cls, scan: Scan, usual_intensity: float | None = None) -> "Beams":
        size = len(scan.points)
        usual = usual_intensity_of(scan) if usual_intensity is None else usual_intensity
        lit = scan.intensity is not None and usual > 0
        return cls(
            scan.points.astype(float),
            np.full(size, -1) if scan.ring is None else scan.ring,
            np.maximum(1 - np.asarray(scan.intensity) / usual, -1.0) if lit else np.zeros(size),
            np.ones(size) if scan.count is None else scan.count,
        )

    @classmethod
    def joined(cls, parts: Sequence["Beams"]) -> "Beams":
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.points)

    def select(self, keep: Array | slice) -> "Beams":
        return Beams(*(getattr(self, field.name)[keep] for field in fields(self)))

    def evenly_dark(self, surfaces: Array) -> "Beams":
        """Averages the darkness over each surface. A dark strip on a wall is often a skirting
        board, whose thickness must not be mistaken for a range error."""
        return replace(self, darkness=means(surfaces, self.darkness)[surfaces])

    def correction_jacobians(self, normals: Array, weights: Array) -> dict[Key, Any]:
        """The Jacobians of each corrected return's weighted displacement along its surface normal,
        with respect to the lidar's errors."""
        facing = dots(unit(self.points), normals)
        by_range = -facing * weights
        jacobians: dict[Key, Any] = {RANGE: range_terms(facing, self.darkness) * by_range[:, None]}
        if (self.ring >= 0).any():
            ways = self.aim_directions()
            by_aim = dots(ways, normals) * weights
            jacobians[BEAM_OFFSET] = (dots(unit(ways[0]), normals) * weights)[:, None]
            for key, column in zip(
                (RING_RANGE, RING_AZIMUTH, RING_ELEVATION), (by_range, *by_aim), strict=True
            ):
                values = (column * (self.ring >= 0))[:, None]
                jacobians[key] = Blocks(np.maximum(self.ring, 0), values, self.ring.max() + 1)
        return jacobians

    def elevation_jacobian(self, normals: Array) -> Array:
        """Like `correction_jacobians`, but for `ELEVATION` and without weights."""
        return self._elevation_terms() * dots(self.aim_directions()[1], normals)[:, None]

    def corrected(self, values: Values, lidar: str) -> Array:
        """The points with their errors removed, except the incidence bias (which needs the
        surface's normal) and the beam offset."""

        def by_ring(key: Key) -> Array:
            return np.append(values.get(key.of(lidar), []), 0.0)[self.ring]

        offset_m, *_, dark_m = values[RANGE.of(lidar)]
        longer_m = offset_m + dark_m * self.darkness + by_ring(RING_RANGE)
        higher = by_ring(RING_ELEVATION) + self._elevation_terms() @ values[ELEVATION.of(lidar)]
        around, upward = self.aim_directions()
        aimed = by_ring(RING_AZIMUTH)[:, None] * around + higher[:, None] * upward
        if (view := values.get(VIEW.of(lidar))) is not None:
            aimed += np.tensordot(values[WARP.of(lidar)], warp_directions(self.points, view), 1)
        return self.points * (1 - longer_m / lengths(self.points))[:, None] + aimed

    def _elevation_terms(self) -> Array:
        """(n, 2): 1 and h², where h is sin(elevation) relative to a typical outermost beam."""
        height = self.points[:, 2] / lengths(self.points) / USUAL_HEIGHT
        return np.column_stack([height**0, height * height])

    def aim_directions(self) -> Array:
        """(2, n, 3): the points' derivatives with respect to azimuth and elevation, per radian."""
        x, y, z = self.points.T
        level = np.maximum(np.hypot(x, y), 1e-9)
        return np.array([[-y, x, 0 * z], [-z * x / level, -z * y / level, level]]).swapaxes(1, 2)


def usual_intensity_of(scan: Scan) -> float:
    """The scan's median intensity. Darkness is relative to it, as each driver has its own scale."""
    return 0.0 if scan.intensity is None else float(np.median(scan.intensity[::7]))


def range_terms(facing: Array, darkness: Array | float = 0.0) -> Array:
    """(n, 5): the range error per unit of each element of `RANGE`. `facing` is cos(incidence)."""
    slant = np.minimum(np.arccos(np.minimum(np.abs(facing), 1.0)), STEEPEST_RAD) / FULL_SLANT_RAD
    square = slant * slant
    fourth = square * square
    return np.stack([1 + 0 * slant, square, fourth, fourth * fourth, darkness + 0 * slant], axis=-1)
