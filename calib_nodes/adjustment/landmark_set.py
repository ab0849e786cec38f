"""Landmarks of one kind that one camera saw: their noise, their outliers, and their rows."""

from dataclasses import dataclass, replace

import numpy as np

from calib_nodes.adjustment.contacts import contact_sigmas_m
from calib_nodes.arrays import Array, renumbered
from calib_nodes.estimation.factors import Blocks, Linearization
from calib_nodes.estimation.robust import median_square, robust_weights
from calib_nodes.factors.landmark_on_plane import NO_CONTACTS, STANDOFF, Contacts, on_plane_rows
from calib_nodes.factors.reprojection import Reprojection
from calib_nodes.geometry.groups import outer_sums, sums
from calib_nodes.geometry.poses import dots
from calib_nodes.model.camera_path import CameraPath
from calib_nodes.model.landmarks import LANDMARKS, Landmarks, Sightings
from calib_nodes.model.planes import Planes

# It holds a landmark that its sightings do not fix: in radians, and in inverse metres.
# It must be weak: over thousands of landmarks, it would seem to measure the camera's place.
HOLD_SIGMAS = np.array([2.0, 2.0, 1.0])
# The usual noise counts as this many degrees of freedom in that of each track.
TRACK_STRENGTH = 4.0
LEAST_NOISE, LOST_SQUARE = 0.3, 1e4


@dataclass(frozen=True, eq=False)
class Fit:
    """Each landmark by its own sightings alone, with the camera's path as it is."""

    # For each sighting: what scales its whitened residuals.
    weights: Array
    steps: Array
    covariances: Array
    # The sightings' noise, as a multiple of what their whiteners state.
    noise: float
    # For each landmark, the mean square of the whitened residuals that its step leaves.
    mean_squares: Array


@dataclass(frozen=True, eq=False)
class LandmarkSet:
    landmarks: Landmarks
    sightings: Sightings
    contacts: Contacts = NO_CONTACTS

    def select(self, keep: Array) -> "LandmarkSet":
        """`keep` is a mask over the landmarks."""
        seen = self.sightings.select(keep[self.sightings.landmarks])
        contacts, numbers = self.contacts.select(keep[self.contacts.landmarks]), np.cumsum(keep) - 1
        return LandmarkSet(
            self.landmarks.select(keep),
            replace(seen, landmarks=renumbered(seen.landmarks)),
            replace(contacts, landmarks=numbers[contacts.landmarks]),
        )

    def fit(self, projected: Reprojection) -> Fit:
        own, count = self.sightings.landmarks, len(self.landmarks)
        J, residuals = projected.by_landmark(), projected.residuals
        sizes = self.sightings.whiteners.any(axis=2).sum(axis=1)
        totals = np.bincount(own, sizes, count)
        redundancies = np.maximum(totals - 1.5 * sizes.max(), totals / 4)
        weights, noise, typical = np.ones(len(own)), 1.0, median_square(int(sizes.max()))
        for _ in range(2):
            weighted = (J * weights[:, None, None] ** 2).reshape(-1, 3)
            both = np.column_stack([J.reshape(-1, 3), residuals.ravel()])
            products = outer_sums(own.repeat(2), weighted, both, count)
            covariances = np.linalg.inv(products[..., :3] + np.diag(HOLD_SIGMAS**-2))
            steps = -(covariances @ products[..., 3:])[..., 0]
            left = residuals + np.einsum("nij,nj->ni", J, steps[own])
            squares = dots(left, left) * (totals / redundancies)[own] / sizes
            squares[projected.is_lost] = LOST_SQUARE
            # Things that move may give most of the sightings, but seldom most of the landmarks.
            best = np.quantile(sums(own, squares, count) / np.bincount(own, None, count), 0.25)
            noise = max(float(np.sqrt(min(np.median(squares) / typical, 4 * best))), LEAST_NOISE)
            robust = robust_weights(squares / noise**2)
            # A corner where two outlines cross is no point, and fits a little badly throughout.
            mean_squares = sums(own, squares * robust**0.5, count) / sums(own, robust**0.5, count)
            variances = (TRACK_STRENGTH * noise**2 + redundancies * mean_squares) / (
                TRACK_STRENGTH + redundancies
            )
            variances = np.maximum(variances, noise**2)
            weights = np.sqrt(robust * (robust_weights(variances / noise**2) / variances)[own])
        return Fit(weights, steps, covariances, noise, mean_squares)

    def rows(self, path: CameraPath, planes: Planes) -> tuple[list[Linearization], Fit]:
        key, count = LANDMARKS.of(path.camera), len(self.landmarks)
        projected = Reprojection(path, self.landmarks, self.sightings)
        fit = self.fit(projected)
        hold = Blocks(
            np.arange(count).repeat(3), np.tile(np.diag(1 / HOLD_SIGMAS), (count, 1)), count
        )
        rows = [projected.linearize(fit.weights), Linearization(np.zeros(3 * count), {key: hold})]
        if len(self.contacts):
            rows.append(self._contact_rows(path, planes, fit))
        return rows, fit

    def _contact_rows(self, path: CameraPath, planes: Planes, fit: Fit) -> Linearization:
        contacts, own = self.contacts, self.contacts.landmarks
        distances_m, by_landmark = contacts.distances(self.landmarks, planes)
        gaps_m = distances_m + dots(by_landmark, fit.steps[own])
        gaps_m -= contacts.standoffs_m(0.0) * path.value(STANDOFF)[contacts.kinds]
        reliefs_m, sigmas_m = contact_sigmas_m(contacts, gaps_m, by_landmark, fit.covariances[own])
        standoffs_m = contacts.standoffs_m(reliefs_m)
        return on_plane_rows(path, contacts, self.landmarks, planes, standoffs_m, sigmas_m)
