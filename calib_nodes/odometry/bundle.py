"""Sliding-window bundle adjustment of the camera's last few steps and its corners' depths.

Optical flow goes from frame to frame, so its errors are independent per step, not per frame. Each
residual therefore compares a ray with the previous frame's ray, moved by one step. A landmark is
parametrised by its inverse depth. A far scene or a turn on the spot is then no
special case: the inverse distance or the translation just goes to zero.
"""

from dataclasses import dataclass

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import pose, rotation_matrix

# A new landmark's prior is the typical inverse distance, with a σ of this many times that value.
INVERSE_DEPTH_SPREAD = 2.0
# The forgetting factor, per step, on the information of a landmark's prior.
MEMORY = 0.7
MIN_NOISE_PX, OUTLIER_NOISES, MIN_OUTLIER_PX = 0.03, 5.0, 0.5
# The scale of the Cauchy loss, in units of the tracks' noise.
CAUCHY_NOISES = 2.0
CONVERGED_PX = 0.1


@dataclass(eq=False)
class Step:
    """A ray moves as `R_after_before @ (ray - inverse_depth * travel)`."""

    stamp_ns: int
    R_after_before: Array
    travel: Array

    @property
    def T_before_after(self) -> Array:
        return pose(self.R_after_before.T, self.travel)


class Window:
    """The sliding window. Its arrays are indexed by (step, coordinate, landmark)."""

    def __init__(self, focal_px: float) -> None:
        self._focal_px = focal_px
        self.steps: list[Step] = []
        self.noise_px = 1.0
        self._ids = np.zeros(0, np.int64)
        self._rays = np.zeros((1, 3, 0))
        self._seen = np.zeros((1, 0), bool)
        # Rows: the inverse distance in the first frame that sees the landmark, and its prior's mean
        # and information.
        self._landmarks = np.zeros((3, 0))
        self._inverse_depth_now = np.zeros(0)
        self._typical = 1.0
        self._throughout = np.zeros(0, bool)

    def add_landmarks(self, ids: Array, rays: Array) -> None:
        """Adds the corners that are first seen in the newest frame."""
        if self._seen[-1].any():
            self._typical = max(
                float(np.median(self._inverse_depth_now[self._seen[-1]])), self._typical / 2
            )
        new_rays = np.broadcast_to(rays.T, (len(self._rays), 3, len(ids)))
        seen = np.zeros((len(self._seen), len(ids)), bool)
        seen[-1] = True
        prior = [[self._typical], [self._typical], [(INVERSE_DEPTH_SPREAD * self._typical) ** -2]]
        self._ids = np.append(self._ids, ids)
        self._rays = np.concatenate([self._rays, new_rays], axis=2)
        self._seen = np.hstack([self._seen, seen])
        self._landmarks = np.hstack([self._landmarks, np.repeat(prior, len(ids), axis=1)])
        self._inverse_depth_now = np.append(
            self._inverse_depth_now, np.full(len(ids), self._typical)
        )

    def add_step(self, step: Step, ids: Array, rays: Array, max_iterations: int) -> Array:
        """Adds a frame and adjusts the window. Returns the inlier mask of that frame's rays."""
        columns = np.searchsorted(self._ids, ids)
        self.steps.append(step)
        self._rays = np.concatenate([self._rays, self._rays[-1:]])
        self._rays[-1][:, columns] = rays.T
        self._seen = np.vstack([self._seen, np.zeros(len(self._ids), bool)])
        self._seen[-1, columns] = True
        for _ in range(max_iterations):
            residuals_px, change_px = self._iterate()
            if change_px < CONVERGED_PX:
                break
        fits = residuals_px[columns] < max(OUTLIER_NOISES * self.noise_px, MIN_OUTLIER_PX)
        # Include the outliers, or a wrong motion would be checked only on the rays that fit it.
        self._throughout = np.asarray(self._seen.all(axis=0))
        self._seen[-1, columns[~fits]] = False
        return fits

    def across(self) -> tuple[Array, Array, Array]:
        """The first and last rays of the landmarks seen in every frame, and `T_first_last`.

        Call it directly after `add_step`.
        """
        seen, T_first_last = self._throughout, np.eye(4)
        for step in self.steps:
            T_first_last = T_first_last @ step.T_before_after
        return self._rays[0].T[seen], self._rays[-1].T[seen], T_first_last

    def pop_oldest(self) -> Step:
        """Fixes and removes the oldest step. Its information goes into the landmarks' priors."""
        step = self.steps.pop(0)
        moved = self._seen[0] & self._seen[1]
        inverse_depth, prior, weight = self._landmarks[:, moved]
        stretch = np.linalg.norm(
            self._rays[0][:, moved] - inverse_depth * step.travel[:, None], axis=0
        )
        gained, gradient = self._oldest[:, : len(moved)][:, moved[: self._oldest.shape[1]]]
        total = MEMORY * weight + gained
        prior = (MEMORY * weight * prior + gradient) / total
        self._landmarks[:, moved] = inverse_depth / stretch, prior / stretch, total * stretch**4
        alive = self._seen[1:].any(axis=0)
        self._rays, self._seen = self._rays[1:, :, alive], self._seen[1:, alive]
        self._ids, self._landmarks = self._ids[alive], self._landmarks[:, alive]
        self._inverse_depth_now = self._inverse_depth_now[alive]
        return step

    def _iterate(self) -> tuple[Array, float]:
        """One robust Gauss-Newton step. Returns the newest frame's residual norms, and the median
        change that the step made to its residuals, both in pixels."""
        used = self._seen[:-1] & self._seen[1:]
        residuals, pose_jacobian, inverse_depth_jacobian = self._linearise(used)
        squares = np.einsum("kim,kim->km", residuals, residuals)
        # Estimate the noise per step, since the newest starts from a guess and fits worse.
        noises = np.maximum(np.sqrt(_medians(squares, used) / np.log(4)), MIN_NOISE_PX)[:, None]
        weights = used / (noises**2 + squares / CAUCHY_NOISES**2)

        steps, count = used.shape
        weighted = (pose_jacobian * weights[:, None, None]).reshape(steps, 6, -1)
        blocks = weighted @ pose_jacobian.reshape(steps, 6, -1).transpose(0, 2, 1)
        pose_gradient = (weighted @ residuals.reshape(steps, -1, 1)).ravel()
        coupling = np.einsum(
            "kjim,kim->kjm", weighted.reshape(steps, 6, 2, -1), inverse_depth_jacobian
        )
        coupling = coupling.reshape(-1, count)
        gains = weights * np.einsum("kim,kim->km", inverse_depth_jacobian, inverse_depth_jacobian)
        gradients = weights * np.einsum("kim,kim->km", inverse_depth_jacobian, residuals)
        inverse_depth, prior, prior_weight = self._landmarks
        self._oldest = np.array([gains[0], gains[0] * inverse_depth + gradients[0]])
        information = gains.sum(axis=0) + prior_weight
        gradient = gradients.sum(axis=0) + prior_weight * (prior - inverse_depth)

        reduced = -(coupling / information) @ coupling.T
        reduced.reshape(steps, 6, steps, 6)[range(steps), :, range(steps)] += blocks + np.eye(6)
        changes = np.linalg.solve(reduced, pose_gradient - coupling @ (gradient / information))
        inverse_depth_changes = (gradient - changes @ coupling) / information
        inverse_depth[:] = np.clip(
            inverse_depth + inverse_depth_changes, -0.1 * self._typical, 20 * self._typical
        )
        changes = changes.reshape(steps, 6)
        for step, turn, change in zip(
            self.steps, rotation_matrix(changes[:, :3]), changes, strict=True
        ):
            step.R_after_before = step.R_after_before @ turn
            step.travel = step.travel + change[3:]

        shift = (
            np.tensordot(changes[-1], pose_jacobian[-1], 1)
            + inverse_depth_jacobian[-1] * inverse_depth_changes
        )
        norms_px = np.hypot(*(residuals[-1] - shift))
        self.noise_px = float(np.median(norms_px[used[-1]]) / np.sqrt(np.log(4)))
        return norms_px, float(np.median(np.hypot(*shift)[used[-1]]))

    def _linearise(self, used: Array) -> tuple[Array, Array, Array]:
        """The residuals in pixels, perpendicular to each ray, and the predictions' Jacobians with
        respect to the steps and the inverse distances."""
        before = self._rays[:-1]
        travel = np.array([step.travel for step in self.steps])[:, :, None]
        R_before_after = np.array([step.R_after_before.T for step in self.steps])
        after = R_before_after @ self._rays[1:]

        along, length2 = (before * travel).sum(axis=1) * used, (travel**2).sum(axis=1) * used
        inverse_depth, chain = np.empty(used.shape), np.empty(used.shape)
        now, derivative = self._landmarks[0], 1.0
        for k in range(len(used)):
            inverse_depth[k], chain[k] = now, derivative
            closing = 1 - now * along[k]
            shrink = np.maximum(closing + now * (now * length2[k] - along[k]), 0.01) ** -0.5
            now, derivative = now * shrink, derivative * closing * shrink**3
        self._inverse_depth_now = now

        moved = before - inverse_depth[:, None] * travel
        stretch = np.sqrt(np.einsum("kim,kim->km", moved, moved))[:, None]
        across = self._focal_px * _tangents(moved / stretch)
        residuals = np.einsum("kjim,kjm->kim", across, after)
        turning = np.stack([across[:, :, 1], -across[:, :, 0]], axis=2)
        shifting = across * -(inverse_depth[:, None] / stretch)[:, None]
        inverse_depth_jacobian = np.einsum("kjim,kj->kim", across, travel[..., 0]) * -(
            chain[:, None] / stretch
        )
        return residuals, np.concatenate([turning, shifting], axis=1), inverse_depth_jacobian


def _tangents(rays: Array) -> Array:
    """A right-handed tangent basis for each ray: (step, coordinate, tangent, landmark)."""
    x, y, z = rays[:, 0], rays[:, 1], rays[:, 2]
    bend = -1 / np.maximum(1 + z, 1e-3)
    xy = x * y * bend
    flat = np.stack([1 + x * x * bend, xy, xy, 1 + y * y * bend, -x, -y], axis=1)
    return flat.reshape(len(rays), 3, 2, -1)


def _medians(values: Array, used: Array) -> Array:
    ordered = np.sort(np.where(used, values, np.inf), axis=1)
    return ordered[range(len(used)), used.sum(axis=1) // 2]
