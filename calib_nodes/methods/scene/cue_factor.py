"""The score's quadratic at its peak, as one factor on the pose, the lens and the range offset."""

from collections.abc import Sequence

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.estimation.resampling import jackknife
from calib_nodes.estimation.variables import Key, Noise, Prior, Values
from calib_nodes.geometry.poses import lengths, unit
from calib_nodes.methods.scene.cues import Cue
from calib_nodes.methods.scene.peak import INSET, INSET_PRIOR, TILES, LocalScore, inset_jacobian
from calib_nodes.rig.belief import Belief
from calib_nodes.rig.camera_model import CameraModel
from calib_nodes.rig.ego_motion import skew_jacobian
from calib_nodes.rig.keys import LENS, POSE, RANGE

# Neighbouring tiles share an object and its errors, so they are resampled in squares of this side.
BLOCK_TILES = 2
# A smooth displacement of the projected points, in units of their spacing: a quadratic polynomial
# for each image axis. It models the sampling error of edges, errors in the beams' directions, and
# the vehicle's rotation during the sweep.
WARP = Key("warp")
WARP_PRIOR = Prior(12**-0.5, noise=Noise("warp", least_scale=1.0))
SPEED = Key("speed")
# A lidar and a camera see the outline of foliage or of a rounded edge at different places. This is
# that difference in metres, horizontally and vertically. If only the tops of near objects are in
# view, it is confounded with the camera's height.
FRINGE, FRINGE_PRIOR = Key("fringe"), Prior(0.03)


def cue_jacobian(cue: Cue, camera: CameraModel, values: Values) -> Array:
    """(n, 2, 16): how the points move in the picture with the pose, the lens and the range offset.

    The picture was made through the lens in `values`.
    """
    T = values[POSE]
    _, jacobians, by_point = camera.observe(cue.points.astype(float), values)
    by_offset = -by_point @ unit(cue.points)[..., None]
    # Both Jacobians over a point vanish along its ray, so one is a 2x2 matrix times the other.
    by_ray = by_point @ T[:3, :3].T
    to_picture = np.linalg.solve(
        by_ray @ by_ray.swapaxes(1, 2), by_ray @ cue.jacobian(T).swapaxes(1, 2)
    )
    return to_picture.swapaxes(1, 2) @ np.dstack([jacobians[POSE], jacobians[LENS], by_offset])


def cue_factor(
    cues: Sequence[Cue], camera: CameraModel, values: Values, spacing_rad: float, range_m: float
) -> LinearFactor:
    """σ is widened by a jackknife over image blocks. `range_m` is zero for a stationary lidar."""
    T, about = values[POSE], {POSE: values[POSE], LENS: values[LENS], RANGE: np.zeros(1)}
    jacobians = [
        np.dstack(
            [
                cue_jacobian(cue, camera, values),
                _warp(cue, T, spacing_rad),
                cue.jacobian(T) @ T[:3, :3] @ skew_jacobian(cue.points, range_m),
                inset_jacobian(cue, T),
                inset_jacobian(cue, T) / lengths(cue.points)[:, None, None],
            ]
        )
        for cue in cues
    ]
    score = LocalScore(cues, T)
    information, gradient = score.quadratics(T, values[INSET], score.across(jacobians))
    column, row = np.divmod(np.arange(len(gradient)), TILES[1])
    block = column // BLOCK_TILES * TILES[1] + row // BLOCK_TILES
    blocks = [
        LinearFactor.from_information(
            {
                **about,
                WARP: np.zeros(12),
                SPEED: np.zeros(2),
                INSET: values[INSET],
                FRINGE: np.zeros(2),
            },
            information[on].sum(0),
            gradient[on].sum(0),
        )
        for on in (block == number for number in np.unique(block))
    ]
    priors = {
        **Belief.of_stage(*blocks).priors,
        WARP: WARP_PRIOR,
        SPEED: Prior(1.0),
        INSET: INSET_PRIOR,
        FRINGE: FRINGE_PRIOR,
    }
    return jackknife(blocks, priors, (POSE,), about)[0]


def _warp(cue: Cue, T: Array, spacing_rad: float) -> Array:
    u, v = (cue.pixels(T) / cue.photograph.middle - 1).T
    terms = (
        np.column_stack([u**0, u, v, u * u, u * v, v * v]) * spacing_rad / cue.photograph.pixel_rad
    )
    return np.einsum("ij,nk->nijk", np.eye(2), terms).reshape(len(u), 2, -1)
