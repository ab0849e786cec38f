"""Refines the transform and the time offset on clips, associating again as the estimate moves.

Each clip has six unknowns of its own, for the lidar odometry's error in it. So a thousand corners
are worth no more than the motion that carried them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import invert, rotation_vector
from calib_nodes.methods.scene.reprojection import Misses, joined, misses, remeasured
from calib_nodes.methods.scene.surfaces import Footing, PlacedClip, find_footing
from calib_nodes.observations.honesty import jackknife, seen_part, widened
from calib_nodes.rig.estimate import STATE_SIZE, Estimate

MIN_CLIP_CORNERS = 12
MIN_CLIPS = 3
ROUGH_ROUNDS, MAX_ROUNDS, REWEIGHINGS = 2, 10, 4
SETTLED_SIGMAS = 0.7
LEAST_NOISE_PX, CAUCHY_NOISES = 0.08, 3.0
# A plane's depth is this share as unsure as its points are scattered.
DEPTH_SHARE = 0.7
FIRST_POSE_SIGMAS = np.array([np.radians(0.05)] * 3 + [0.01] * 3)
LEAST_POSE_SIGMAS = np.array([np.radians(0.005)] * 3 + [0.0005] * 3)
# A clip whose motion is this far out, as when it follows a van, gets as much freedom as it needs.
ODD_POSE_SIGMAS = 2.0
SCALE_SIGMA = 0.01
BLOCKS = 10
# Lenses and lidars are wrong alike in every clip. No number of clips averages away these shares of
# the corners' noise and of the noise in the direction of travel.
LASTING_CORNER_SHARE, LASTING_DIRECTION_SHARE = 1.0, 0.12
TYPICAL_TURN_RATE = 0.2
# An error lasts as long as what causes it is in view, so a short drive's blocks agree too well.
FEW_SCENES = 5.0


@dataclass(frozen=True, eq=False)
class Refinement:
    estimate: Estimate
    # Of the clips alone, without the prior.
    information: Array
    clip_count: int
    # The misses that are left, (n, 2), and their robust 1σ.
    residuals_px: Array
    noise_px: float


@dataclass(eq=False)
class _Noise:
    pose_sigmas: Array
    # How many times noisier the corners are than their patches say, and how noisy in all.
    scale: float = 10.0
    pixels: float = 1.0


def refine(
    clips: Sequence[PlacedClip], prior: Estimate, start: Estimate, few_scenes: float = FEW_SCENES
) -> Refinement | None:
    """None where too few corners lie on the lidar's surfaces."""
    at, noise = start, _Noise(FIRST_POSE_SIGMAS)
    prior_information = block_diag(np.linalg.inv(prior.covariance), SCALE_SIGMA**-2)
    rough_rounds = ROUGH_ROUNDS if clips[0].clip.covariances_px is None else -1
    for number in range(MAX_ROUNDS):
        if number == rough_rounds:
            clips = [remeasured(clip, at) for clip in clips]
        footings = [(clip, find_footing(clip, at)) for clip in clips]
        footings = [pair for pair in footings if len(pair[1].corners) >= MIN_CLIP_CORNERS]
        if len(footings) < MIN_CLIPS:
            return None
        parts = [misses(clip, footing, at) for clip, footing in footings]
        pull = prior_information @ np.append(at.minus(prior), 0.0)
        system = _System(joined(parts), [len(part.residuals) for part in parts], prior)
        for _ in range(REWEIGHINGS):
            step = system.solve(noise, prior_information, pull)
        at = at.moved(step)
        information = system.information(step, prior_information, _lasting(footings, noise))
        information /= 1 + (few_scenes / _scene_count(footings)) ** 2
        covariance = np.linalg.inv(information + prior_information[:STATE_SIZE, :STATE_SIZE])
        settled = np.all(step[:STATE_SIZE] ** 2 < SETTLED_SIGMAS**2 * np.diag(covariance))
        if settled and number > rough_rounds:
            break
    estimate = replace(at, covariance=covariance)
    return Refinement(estimate, information, len(parts), system.left, noise.pixels)


def share_that_fit(clips: Sequence[PlacedClip], at: Estimate, within_px: float) -> float:
    """A cheap score for a start that may be far off."""
    left = [misses(clip, find_footing(clip, at), at).residuals for clip in clips]
    fitting = sum(np.sum(np.exp(-np.sum(r**2, axis=1) / within_px**2)) for r in left)
    return float(fitting / sum(len(clip.clip.first_rays) for clip in clips))


def _lasting(footings: Sequence[tuple[PlacedClip, Footing]], noise: _Noise) -> Array:
    """1σ of what stays: an angle, and the shift and the delay that it stands for."""
    ends = np.array([placed.path.at(placed.stamps_ns[[0, -1]]) for placed, _ in footings])
    travel_m = np.quantile(np.linalg.norm(ends[:, 1, :3, 3] - ends[:, 0, :3, 3], axis=1), 0.75)
    angle_rad = np.hypot(
        LASTING_CORNER_SHARE * noise.pixels / footings[0][0].clip.lens.focal_px,
        LASTING_DIRECTION_SHARE * noise.pose_sigmas[3:5].mean() / max(travel_m, 0.1),
    )
    distance_m = _typical_distance_m(footings)
    return angle_rad * np.array([1, 1, 1, *[distance_m] * 3, 1 / TYPICAL_TURN_RATE])


def _scene_count(footings: Sequence[tuple[PlacedClip, Footing]]) -> float:
    """The view is a new one after a turn of a radian, or once the things in it are passed."""
    starts = np.array([placed.path.at(placed.stamps_ns[:1])[0] for placed, _ in footings])
    steps = invert(starts[:-1]) @ starts[1:]
    turns = np.linalg.norm(rotation_vector(steps[:, :3, :3]), axis=1)
    passed = np.linalg.norm(steps[:, :3, 3], axis=1) / _typical_distance_m(footings)
    return 1 + float(np.minimum(turns + passed, 1.0).sum())


def _typical_distance_m(footings: Sequence[tuple[PlacedClip, Footing]]) -> float:
    """Corners lie about twice as far off as their planes' nearest points."""
    nearness = np.linalg.norm(np.vstack([footing.planes for _, footing in footings]), axis=1)
    return 2 / float(np.median(nearness))


class _System:
    """One association's equations. Each solve reweighs them by what the last one left."""

    def __init__(self, rows: Misses, counts: list[int], prior: Estimate) -> None:
        self._rows, self._firsts = rows, np.cumsum([0, *counts[:-1]])
        self._clip = np.repeat(np.arange(len(counts)), counts)
        self._prior_sigmas = np.append(prior.sigmas, SCALE_SIGMA)
        self._all = np.dstack([rows.pose_slopes, rows.slopes, rows.residuals])
        self.left = rows.residuals
        self._pose_doubts = np.ones((len(counts), 6))

    def solve(self, noise: _Noise, prior_information: Array, pull: Array) -> Array:
        whitener = self._whitener(noise)
        rows = (whitener @ self._all).reshape(-1, self._all.shape[2])
        sums = np.array([part.T @ part for part in np.split(rows, 2 * self._firsts[1:])])
        pose_priors = np.eye(6) / (self._pose_doubts * noise.pose_sigmas**2)[:, None]
        pose_covariances = np.linalg.inv(sums[:, :6, :6] + pose_priors)
        gains = pose_covariances @ sums[:, :6, 6:]
        reduced = sums[:, 6:, 6:] - sums[:, 6:, :6] @ gains
        false = (whitener @ self._rows.false_slopes).reshape(len(rows), -1)
        # One wild tilt is no measure of the rest.
        sizes = np.linalg.norm(false * self._prior_sigmas, axis=1)
        false = false[sizes <= np.quantile(sizes, 0.98)]
        seen = seen_part(reduced[:, :-1, :-1].sum(axis=0), false.T @ false, self._prior_sigmas)
        self._informations = seen.T @ reduced[:, :-1, :-1] @ seen
        self._gradients = reduced[:, :-1, -1] @ seen
        total = self._informations.sum(axis=0) + prior_information
        step = -np.linalg.solve(total, self._gradients.sum(axis=0) + pull)

        taken = np.append(seen @ step, 1.0)
        poses = -gains @ taken
        self.left = (
            self._all[..., 6:] @ taken + (self._all[..., :6] @ poses[self._clip, :, None])[..., 0]
        )
        squares = poses**2 + np.einsum("cii->ci", pose_covariances)
        self._pose_doubts = np.maximum(squares / noise.pose_sigmas**2 / ODD_POSE_SIGMAS**2, 1.0)
        typical = np.minimum(squares, 4 * np.median(squares, axis=0)).mean(axis=0)
        noise.pose_sigmas = np.maximum(np.sqrt(typical), LEAST_POSE_SIGMAS)
        return step

    def information(self, step: Array, prior_information: Array, lasting: Array) -> Array:
        """Over the seven axes: no more than blocks of the drive agree on."""
        count = len(self._informations)
        firsts = np.unique(np.linspace(0, count, BLOCKS, endpoint=False).astype(int))
        informations = np.add.reduceat(self._informations, firsts)
        gradients = np.add.reduceat(self._gradients + self._informations @ step, firsts)
        extra = jackknife(informations, gradients, prior_information)[:STATE_SIZE, :STATE_SIZE]
        extra += np.diag(lasting**2)
        total = informations.sum(axis=0)
        with_scale = np.outer(total[:-1, -1], total[:-1, -1]) / (total[-1, -1] + SCALE_SIGMA**-2)
        return widened(total[:-1, :-1] - with_scale, extra)

    def _whitener(self, noise: _Noise) -> Array:
        """For each corner: its patch's doubt and its depth's, and a poor fit counts less."""
        doubt = DEPTH_SHARE * self._rows.depth_slopes
        covariances = self._rows.covariances + LEAST_NOISE_PX**2 * np.eye(2)
        scaled = noise.scale**2 * covariances + doubt[:, :, None] * doubt[:, None, :]
        whitener = np.linalg.inv(np.linalg.cholesky(scaled))
        squares = np.sum((whitener @ self.left[..., None]) ** 2, axis=(1, 2))
        noise.scale = max(noise.scale * float(np.sqrt(np.median(squares) / np.log(4))), 0.5)
        noise.pixels = 1.48 * float(np.median(np.abs(self.left)))
        trust = 1 / (1 + squares / np.median(squares) / CAUCHY_NOISES**2)
        return whitener * trust[:, None, None]
