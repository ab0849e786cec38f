"""The cues about their peak, as one factor on the mounting, the lens and the lidar's ranges."""

from collections.abc import Sequence

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.estimation.resampling import jackknife
from calib_nodes.estimation.variables import Key, Noise, Prior, Values
from calib_nodes.geometry.poses import transform, unit
from calib_nodes.methods.scene.cues import Cue
from calib_nodes.methods.scene.peak import TILES, quadratics
from calib_nodes.rig.belief import Belief
from calib_nodes.rig.camera_model import CameraModel
from calib_nodes.rig.ego_motion import skew_jacobian
from calib_nodes.rig.keys import LENS, POSE, RANGE

# Neighbouring tiles share an object and its errors, so they are resampled in squares of this side.
BLOCK_TILES = 2
# A smooth shift of the points across the picture, in the points' spacing: a constant, linear and
# quadratic terms for each axis. A return's intensity belongs anywhere within the step to the next,
# the rings are aimed imperfectly, and the vehicle may have been turning.
WARP = Key("warp")
WARP_PRIOR = Prior(12**-0.5, noise=Noise("warp", least_scale=1.0))
SPEED = Key("speed")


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
    """No surer than the parts of the image agree. `range_m` is zero for a lidar that stood."""
    T, about = values[POSE], {POSE: values[POSE], LENS: values[LENS], RANGE: np.zeros(1)}
    cues = [cue.select(camera.given.project_visible(transform(T, cue.points))[1]) for cue in cues]
    parts = []
    for cue in (cue for cue in cues if len(cue.points)):
        by_speed = cue.jacobian(T) @ T[:3, :3] @ skew_jacobian(cue.points, range_m)
        jacobians = [cue_jacobian(cue, camera, values), _warp(cue, T, spacing_rad), by_speed]
        parts.append(quadratics(cue, T, np.dstack(jacobians)))
    information, gradient = (np.sum(each, axis=0) for each in zip(*parts, strict=True))
    column, row = np.divmod(np.arange(len(gradient)), TILES[1])
    block = column // BLOCK_TILES * TILES[1] + row // BLOCK_TILES
    blocks = [
        LinearFactor.from_information(
            {**about, WARP: np.zeros(12), SPEED: np.zeros(2)},
            information[on].sum(0),
            gradient[on].sum(0),
        )
        for on in (block == number for number in np.unique(block))
    ]
    priors = {**Belief.of_stage(*blocks).priors, WARP: WARP_PRIOR, SPEED: Prior(1.0)}
    return jackknife(blocks, priors, (POSE,), about)[0]


def _warp(cue: Cue, T: Array, spacing_rad: float) -> Array:
    u, v = (2 * cue.pixels(T) / cue.picture.shape[::-1] - 1).T
    terms = np.column_stack([u**0, u, v, u * u, u * v, v * v]) * spacing_rad / cue.pixel_rad
    return np.einsum("ij,nk->nijk", np.eye(2), terms).reshape(len(u), 2, -1)
