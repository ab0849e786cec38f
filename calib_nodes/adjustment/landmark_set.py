"""One camera's landmarks of one kind: their noise, outlier weights and linearised residuals."""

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

# The σ of a prior on each landmark's step, for those that the sightings do not constrain: two
# angles (rad) and the inverse distance (1/m). It must be weak, or over thousands of landmarks it
# would add false information about the camera's position.
HOLD_SIGMAS = np.array([2.0, 2.0, 1.0])
# In each track's variance estimate, the overall noise counts as this many degrees of freedom.
TRACK_STRENGTH = 4.0
LEAST_NOISE, LOST_SQUARE = 0.3, 1e4


@dataclass(frozen=True, eq=False)
class Fit:
    """Each landmark fitted to its own sightings alone, with the camera's trajectory held fixed."""

    # The factor by which each sighting's whitened residuals are multiplied.
    weights: Array
    steps: Array
    covariances: Array
    # The sightings' estimated σ, as a multiple of the σ that their whiteners assume.
    noise: float
    # For each landmark, the mean square of its whitened residuals after the step.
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
            # Moving objects may give most of the sightings, but seldom most of the landmarks. So
            # the best quartile of the landmarks caps the noise estimate.
            best = np.quantile(sums(own, squares, count) / np.bincount(own, None, count), 0.25)
            noise = max(float(np.sqrt(min(np.median(squares) / typical, 4 * best))), LEAST_NOISE)
            robust = robust_weights(squares / noise**2)
            # Each track gets its own variance. A corner where two occluding edges cross is not a
            # fixed 3D point, and fits slightly badly in all its sightings.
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
