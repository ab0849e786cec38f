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

# By how much a beam's width puts an outline beyond the board: about half its divergence.
BEAM_WIDTH_BIAS = Key("beam-width bias")
BEAM_WIDTH_BIAS_PRIOR = Prior(np.radians(0.06))
# A board is never quite flat, square or thin.
BUILD_SIGMA_M = 0.0005


class LidarCorners(NamedTuple):
    # Twelve numbers, their Jacobians by key, and the covariance of their own noise.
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
    """Errors across the beams move the rectangle as they move its points, on the whole."""
    beams, normal = rectangle.panel.beams, rectangle.panel.axes[2]
    by_motion = motion_jacobian(rectangle.corners - rectangle.centre).reshape(12, 6)
    in_plane = block_diag(normal[:, None], rectangle.panel.axes[:2].T)
    field = motion_jacobian(beams.points - rectangle.centre) @ in_plane
    fit = by_motion @ in_plane @ np.linalg.inv(np.einsum("nij,nik->jk", field, field))
    aside, up = beams.aim_directions()
    # What a move does to the plane is counted there, and takes the points along their beams.
    ways = np.array([aside, up, unit(aside)])
    ways -= (ways @ rectangle.panel.plane)[..., None] * beams.points
    aside, up, sideways = np.einsum("nij,kni->knj", field, ways)
    return {
        RING_AZIMUTH: fit @ sums(beams.ring, aside).T,
        RING_ELEVATION: fit @ sums(beams.ring, up).T,
        BEAM_OFFSET: fit @ sideways.sum(axis=0)[:, None],
    }
