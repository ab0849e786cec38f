"""The point-to-surface factor, through which the lidar's own errors are estimated."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import Blocks, LinearFactor
from calib_nodes.estimation.variables import Key, Noise
from calib_nodes.geometry.poses import dots, lengths, unit
from calib_nodes.rig.lidar_model import Beams

# A typical lidar's 1σ along the beam. The real scale is then estimated from the data.
RANGE_NOISE_M = 0.01
RANGE_NOISE = Noise("ranges", least_scale=0.1)
# The noise that averaging cannot remove: surface roughness and range quantisation.
ROUGHNESS_M = 0.001
# 1σ of a beam's pointing error, when standing and when moving.
STANDING_AIM_RAD, MOVING_AIM_RAD = np.radians(0.02), np.radians(0.1)
# The cosine of 86°. Nearer to grazing, a distance from the plane no longer gives a range.
LEAST_FACING = 0.07


def range_factor(
    beams: Beams,
    normals: Array,
    distances_m: Array,
    aim_rad: Array | float,
    others: Mapping[Key, Any],
) -> LinearFactor:
    """`normals` are in each return's own frame, and `distances_m` are signed along them.

    `others` holds the distances' Jacobians for the surfaces and the poses, evaluated at `hits`.
    """
    facing = np.abs(dots(unit(beams.points), normals))
    aside_m = aim_rad * lengths(beams.points) * np.sqrt(1 - np.minimum(facing, 1.0) ** 2)
    variances = (RANGE_NOISE_M * facing) ** 2 / beams.count + aside_m**2 + ROUGHNESS_M**2
    weights = variances**-0.5
    on_surface = Beams(
        hits(beams.points, normals, distances_m), beams.ring, beams.darkness, beams.count
    )
    jacobians = on_surface.correction_jacobians(normals, weights)
    for key, J in others.items():
        scaled = (J.values if isinstance(J, Blocks) else J) * weights[:, None]
        jacobians[key] = Blocks(J.index, scaled, J.count) if isinstance(J, Blocks) else scaled
    return LinearFactor({}, distances_m * weights, jacobians, RANGE_NOISE, robust_block=1)


def hits(beams: Array, normals: Array, distances_m: Array) -> Array:
    """Where the beams meet their surfaces.

    A Jacobian evaluated at the measured return would share its range noise with the residual, which
    biases the fit. One evaluated here does not.
    """
    along = dots(unit(beams), normals)
    beyond_m = distances_m / np.copysign(np.maximum(np.abs(along), LEAST_FACING), along)
    return beams * (1 - beyond_m / lengths(beams))[:, None]
