"""A rectangle's four corners in the lidar's frame, under the errors that all boards share."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from calib_nodes.arrays import Array
from calib_nodes.estimation.variables import Key, Prior, Values, padded
from calib_nodes.geometry.groups import sums
from calib_nodes.geometry.poses import motion_jacobian, unit
from calib_nodes.methods.boards.rectangle import Rectangle
from calib_nodes.rig.keys import BEAM_OFFSET, RING_AZIMUTH, RING_ELEVATION

# A beam that grazes the board still returns from it, so the outline seems larger by this angle. It
# is about half the beam's divergence.
BEAM_WIDTH_BIAS = Key("beam-width bias")
BEAM_WIDTH_BIAS_PRIOR = Prior(np.radians(0.06))
# The σ of each corner's coordinates, as a real board is not exactly flat, square or thin.
BUILD_SIGMA_M = 0.0005


class LidarCorners(NamedTuple):
    # The corners' twelve coordinates, their Jacobians by variable, and their noise covariance.
    nominal: Array
    jacobians: dict[Key, Array]
    covariance: Array

    @classmethod
    def of(cls, rectangle: Rectangle) -> "LidarCorners":
        panel, by_fit = rectangle.panel, rectangle.jacobian.reshape(12, 8)
        faces = panel.faces
        jacobians = {key: by_fit[:, :3] @ J for key, J in faces.by_lidar.items()}
        jacobians[BEAM_WIDTH_BIAS] = by_fit[:, 3:] @ rectangle.by_beam_width[:, None]
        if RING_AZIMUTH in jacobians:
            sliding = _sliding_jacobians(rectangle)
            jacobians |= {key: jacobians[key] + J for key, J in sliding.items()}
        covariance = by_fit @ block_diag(faces.covariance, rectangle.shape_covariance) @ by_fit.T
        nominal = rectangle.corners.ravel() + by_fit[:, :3] @ (faces.planes[0] - panel.plane)
        return cls(nominal, jacobians, covariance + BUILD_SIGMA_M**2 * np.eye(12))

    def at(self, values: Values) -> Array:
        steps = (J @ padded(values.get(key), J.shape[1]) for key, J in self.jacobians.items())
        return sum(steps, self.nominal).reshape(4, 3)


def _sliding_jacobians(rectangle: Rectangle) -> dict[Key, Array]:
    """The corners' Jacobians for the lidar's angular errors, which slide the board in its plane.

    The slide is the rigid motion in that plane that best fits the points' displacements.
    """
    beams, normal = rectangle.panel.beams, rectangle.panel.axes[2]
    by_motion = motion_jacobian(rectangle.corners - rectangle.centre).reshape(12, 6)
    in_plane = block_diag(normal[:, None], rectangle.panel.axes[:2].T)
    field = motion_jacobian(beams.points - rectangle.centre) @ in_plane
    fit = by_motion @ in_plane @ np.linalg.inv(np.einsum("nij,nik->jk", field, field))
    aside, up = beams.aim_directions()
    # The plane's fit already holds the motion along the normal, so project along the beams.
    ways = np.array([aside, up, unit(aside)])
    ways -= (ways @ rectangle.panel.plane)[..., None] * beams.points
    aside, up, sideways = np.einsum("nij,kni->knj", field, ways)
    return {
        RING_AZIMUTH: fit @ sums(beams.ring, aside).T,
        RING_ELEVATION: fit @ sums(beams.ring, up).T,
        BEAM_OFFSET: fit @ sideways.sum(axis=0)[:, None],
    }
