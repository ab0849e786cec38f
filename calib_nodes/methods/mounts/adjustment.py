"""Adjusts the mounts until surfaces seen at different times coincide.

Each round places the returns in the world, finds their planes and poles, and takes one
Gauss-Newton step over the mounts, the lidars' errors, the platform's drift and the surfaces.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.estimation.observability import observable_part
from calib_nodes.estimation.problem import Problem
from calib_nodes.estimation.resampling import jackknife
from calib_nodes.estimation.variables import Noise, local
from calib_nodes.methods.mounts.sampling import thinned
from calib_nodes.methods.mounts.settings import MountSettings
from calib_nodes.methods.mounts.state import MountState
from calib_nodes.methods.mounts.surface_factor import surface_factor
from calib_nodes.methods.mounts.surfaces import Surfaces, find_surfaces
from calib_nodes.model.returns import Returns
from calib_nodes.rig.keys import CLOCK, POSE, RING_KEYS

# For each coarse-to-fine level: the fraction of the returns, and the maximum number of rounds.
LEVELS = ((0.1, 12), (0.4, 3), (1.0, 4))
# Each block needs at least one surface of its own.
JACKKNIFE_BLOCKS = 8


@dataclass(frozen=True, eq=False)
class Adjustment:
    state: MountState
    # The factor on the mounts' poses and clocks, with all else marginalised.
    factor: LinearFactor
    surfaces: Surfaces
    # The largest step of any mount's axis in the last round, in units of that axis's σ.
    step_sigmas: float


def adjust(
    state: MountState, returns: Sequence[Returns], settings: MountSettings, poles: bool
) -> Adjustment | None:
    """None if there are too few surfaces."""
    mounts = [key.of(each.lidar) for each in returns for key in (POSE, CLOCK)]
    prior_sigmas = np.hstack([state.priors[key].sigma for key in mounts])
    gauges = _no_shared_ring_errors(state)
    scales: Mapping[Noise, float] = {}
    for share, max_rounds in LEVELS:
        some, last = thinned(returns, round(share * settings.sample_points)), share == 1
        # A wrong mount doubles each wall, so limit the thickness only at the last level.
        max_thickness_m = settings.max_thickness_m if last else np.inf
        count = JACKKNIFE_BLOCKS if last else 1
        for _ in range(max_rounds):
            points, beams = state.placed(some)
            surfaces = find_surfaces(points, beams, poles and last, max_thickness_m)
            if max(kind.surface_count for kind in surfaces) < JACKKNIFE_BLOCKS:
                if last:
                    return None
                break
            found = [
                surface_factor(state, some, points, surfaces.block(k, count)) for k in range(count)
            ]
            factors, noises = zip(*found, strict=True)
            blocks = observable_part(factors, mounts, np.sum(noises, axis=0), prior_sigmas)
            solution = Problem([*blocks, *gauges], state.priors).solve(
                state.values, scales, least_iterations=1
            )
            steps = [local(key, solution.values[key], state.values[key]) for key in mounts]
            step_sigmas = np.max(
                np.abs(np.hstack(steps)) / np.diag(solution.covariance(*mounts)) ** 0.5
            )
            state, scales = state.with_values(solution.values), solution.scales
            if step_sigmas < 1:
                break
    factor, growth = jackknife([*blocks, *gauges], solution.priors, mounts, mounts)
    return Adjustment(state, factor, surfaces, float(step_sigmas / np.sqrt(growth)))


def _no_shared_ring_errors(state: MountState) -> list[LinearFactor]:
    """Gauge factors that hold the sum of each kind of ring error at zero.

    An error that all rings share belongs to the whole lidar, or in azimuth to its mount.
    """
    # Their sum is held to a millionth of a metre or a radian.
    return [
        LinearFactor({}, np.zeros(1), {key: np.full((1, len(value)), 1e6)})
        for key, value in state.values.items()
        if key.kind in [ring.kind for ring in RING_KEYS]
    ]
