"""A landmark's reprojection error, at the time when its pixel's row was exposed.

`r = W (project(T_camera_body T_world_body(t)⁻¹ X) - pixel)`, where W whitens the pixel's noise.
"""

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.bundle import Band
from calib_nodes.estimation.factors import Blocks, Linearization
from calib_nodes.geometry.poses import cross, dots, tangents, unit
from calib_nodes.model.camera_path import DELAYS, ZOOMS, CameraPath
from calib_nodes.model.landmarks import LANDMARKS, Landmarks, Sightings
from calib_nodes.rig.keys import CLOCK, DRIFT, LENS, POSE, READOUT
from calib_nodes.rig.ripples import RIPPLES, ripple_terms_px


class Reprojection:
    def __init__(self, path: CameraPath, landmarks: Landmarks, sightings: Sightings) -> None:
        self._path, self._landmarks, self._sightings = path, landmarks, sightings
        own, R = landmarks.select(sightings.landmarks), path.T_camera_body[:3, :3]
        self._poses, eyes = path.exposures(sightings.keyframes, sightings.pixels)
        self._inverse, self._baselines = own.inverse_distances[:, None], own.anchors - eyes
        # The vector from the camera to each landmark, times the landmark's inverse distance.
        self._ways = own.directions + self._inverse * self._baselines
        self._seen = self._poses.to_body(self._ways) @ R.T
        self._levers = eyes - self._poses.positions
        # The lens model is not valid outside the field of view, so such sightings get zero weight.
        axis, self._whiteners = path.model.given.R_image_camera[2], sightings.whiteners.copy()
        self.is_lost = unit(self._seen) @ axis < np.cos(path.model.given.half_view_rad)
        self._seen[self.is_lost], self._whiteners[self.is_lost] = axis, 0.0
        pixels, self._by_seen, self._by_lens = path.model.project(self._seen, path.value(LENS))
        if path.zooms is not None:
            pixels = pixels + self._by_lens[..., 0] * path.zooms[sightings.keyframes, None]
        self._ripples = ripple_terms_px(path.model.given, pixels)
        self.errors_px = (
            pixels + self._ripples @ path.value(RIPPLES).reshape(2, -1).T - sightings.pixels
        )
        self.residuals = np.einsum("nij,nj->ni", self._whiteners, self.errors_px)
        # (n, 2, 3): the Jacobian of the pixels with respect to `_ways`, in world axes.
        self.by_way = (self._by_seen.reshape(-1, 3) @ R).reshape(-1, 2, 3) @ np.ascontiguousarray(
            self._poses.R.swapaxes(1, 2)
        )

    def by_landmark(self) -> Array:
        """(n, 2, 3): the Jacobian of the whitened residuals with respect to their landmarks."""
        across = tangents(self._landmarks.directions)[self._sightings.landmarks]
        moves = np.concatenate([across.swapaxes(1, 2), self._baselines[..., None]], axis=2)
        return self._whiteners @ self.by_way @ moves

    def linearize(self, weights: Array) -> Linearization:
        """`weights` scale each sighting's whitened residuals."""
        path, sightings, inverse = self._path, self._sightings, self._inverse[:, None]
        W = self._whiteners * weights[:, None, None]
        by_way, by_seen = W @ self.by_way, W @ self._by_seen
        from_body = (self._ways + self._inverse * self._levers)[:, None]
        by_pose = np.concatenate([cross(by_way, from_body), -by_way * inverse], axis=2)
        turned = (self._seen - self._inverse * path.T_camera_body[:3, 3])[:, None]
        by_time = dots(by_pose, self._poses.velocities[:, None])[..., None]
        # Vibration during a readout is seen by little except the image itself, so a longer readout
        # with less vibration would fit equally well. The readout's Jacobian therefore uses the
        # smoothed velocity.
        by_steady_time = dots(by_pose, path.steady_velocities()[sightings.keyframes, None])[
            ..., None
        ]
        by_shift = by_seen
        for axis in path.open_axes:
            # The lever arm along this axis is observed only through the trajectory's noise. Replace
            # its Jacobian by that of a constant shift in the world, which the landmarks can absorb
            # exactly, so that it gains no false information.
            by_shift = by_shift + (by_way @ path.in_world(axis) - by_seen @ axis)[..., None] * axis
        rig = {
            POSE: np.concatenate([cross(turned, by_seen), by_shift * inverse], axis=2),
            LENS: W @ self._by_lens,
            RIPPLES: np.einsum("nij,nk->nijk", W, self._ripples),
            CLOCK: by_time,
            DRIFT: by_time * path.ages_s[sightings.keyframes, None, None],
            READOUT: by_steady_time * path.model.row_phases(sightings.pixels)[:, None, None],
        }
        by_landmark = (self.by_landmark() * weights[:, None, None]).reshape(-1, 3)
        own = {
            DELAYS: Band(sightings.keyframes.repeat(2), by_time.reshape(-1, 1)),
            ZOOMS: Band(sightings.keyframes.repeat(2), rig[LENS][..., 0].reshape(-1, 1)),
            LANDMARKS: Blocks(sightings.landmarks.repeat(2), by_landmark, len(self._landmarks)),
            **{key: J.reshape(2 * len(sightings), -1) for key, J in rig.items()},
        }
        jacobians = {key.of(path.camera): J for key, J in own.items()}
        residuals = (self.residuals * weights[:, None]).ravel()
        return Linearization(residuals, jacobians | self._poses.jacobians(by_pose))
