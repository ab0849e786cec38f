"""Adjusts the mounts until surfaces seen at different times coincide.

Each round places the returns in the world, cuts them into planes and poles, and takes one
Gauss-Newton step over the mounts, the rings' errors, the platform's drift and the surfaces.
Large patches come first: they hold both copies of a wall that a poor mount shows twice.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.features.planes import find_planes
from calib_nodes.features.poles import find_poles
from calib_nodes.features.surfaces import SurfacePoints
from calib_nodes.methods.mounts.equations import normal_equations
from calib_nodes.methods.mounts.posterior import improve
from calib_nodes.methods.mounts.returns import Returns
from calib_nodes.methods.mounts.rig import Rig
from calib_nodes.methods.mounts.settings import MountSettings
from calib_nodes.rig.estimate import Estimate

# The last patches are this share of the typical range apart, within these bounds.
SPACING_TO_RANGE = 0.15
SPACINGS_M = (0.25, 1.0)
# A surface this many times thicker than the typical one holds a corner, or leaves.
MAX_THICKNESS_TO_TYPICAL = 2.5
MIN_SURFACES = 20
SETTLED_SIGMAS = 0.5


@dataclass(frozen=True)
class Level:
    spacing_factor: float
    share_of_returns: float
    max_rounds: int
    last: bool = False


LEVELS = (Level(4, 0.1, 8), Level(2, 0.15, 6), Level(1, 0.4, 3), Level(1, 1.0, 4, last=True))


@dataclass(frozen=True, eq=False)
class Adjustment:
    rig: Rig
    covariance: Array
    on_surfaces: SurfacePoints
    step_sigmas: float


def adjust(
    rig: Rig, returns: Returns, priors: Sequence[Estimate], settings: MountSettings, poles: bool
) -> Adjustment | None:
    """None where there are too few surfaces to go on."""
    spacing_m = float(np.clip(SPACING_TO_RANGE * np.median(returns.ranges_m), *SPACINGS_M))
    for level in LEVELS:
        some = returns.thinned(round(level.share_of_returns * settings.sample_points))
        fine = level.spacing_factor == 1
        for _ in range(level.max_rounds):
            placed = rig.place(some)
            on_surfaces = find_planes(placed.points, level.spacing_factor * spacing_m)
            if level.last and poles:
                on_surfaces = _with_poles(on_surfaces, find_poles(placed.points))
            if fine:
                on_surfaces = _thin_ones(
                    on_surfaces, settings.max_thickness_m * (1 if level.last else 2)
                )
            if on_surfaces.surface_count < MIN_SURFACES:
                if level.last:
                    return None
                break
            posterior = improve(rig, normal_equations(rig, some, placed, on_surfaces), priors, fine)
            rig = posterior.rig
            if posterior.step_sigmas < SETTLED_SIGMAS:
                break
    return Adjustment(rig, posterior.covariance, on_surfaces, posterior.step_sigmas)


def _with_poles(planes: SurfacePoints, poles: SurfacePoints) -> SurfacePoints:
    """A patch that holds part of a pole is no plane."""
    spoilt = np.bincount(planes.surface, np.isin(planes.members, poles.members)) > 0
    return planes.on(~spoilt) + poles


def _thin_ones(on_surfaces: SurfacePoints, max_thickness_m: float) -> SurfacePoints:
    if not len(on_surfaces):
        return on_surfaces
    thickness_m = on_surfaces.thickness_m()
    # Walls meet the beams head on, and so are thicker than the ground, which may be most of all.
    typical_m = np.quantile(np.minimum(thickness_m, max_thickness_m), 0.7)
    return on_surfaces.on(thickness_m < min(max_thickness_m, MAX_THICKNESS_TO_TYPICAL * typical_m))
