"""Searches all six axes, coarse to fine, and keeps several peaks: the cues have many."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import difference, perturb, pose
from calib_nodes.methods.scene.climbers import Climbers
from calib_nodes.methods.scene.cues import Cue, Sight
from calib_nodes.methods.scene.patches import patches_of
from calib_nodes.methods.scene.rotations import likely_rotations


@dataclass(frozen=True)
class Level:
    """One round of the search. Random steps are tried from each start, and the best ones climb."""

    blur_deg: float
    starts: int
    # About 2σ of the steps.
    reach_deg: float
    reach_m: float
    tries: int
    edgels: int
    # Kept from each start.
    peaks: int


NEAR_GUESS = Level(0.3, 1, 5.0, 0.25, 120_000, 12_000, 24)
NEAR_ROTATIONS = Level(0.3, 60, 2.5, 0.4, 5000, 3000, 2)
WIDE_OFFSETS = Level(0.3, 4, 2.5, 0.6, 40_000, 12_000, 8)
FINER = (Level(0.22, 24, 1.2, 0.16, 2000, 6000, 2), Level(0.15, 12, 0.7, 0.1, 4000, 12_000, 1))
ROTATION_VIEWS = 3
CLIMBING_SHARE = 0.01
# A patch's odds are taken against its other shifts, and so it needs at least these many.
LEAST_WINDOW_RAD = np.radians(2.0)
# Peaks that put the picture this far apart are rivals, and not variants of one answer.
RIVAL_RAD = np.radians(1.5)


@dataclass(frozen=True, eq=False)
class Place:
    """What is known beforehand of the translation."""

    centre_m: Array
    sigmas_m: Array

    @classmethod
    def of(cls, T_guess: Array | None) -> "Place":
        """A picture taken on the move is also out along the road, by the speed times the delay."""
        if T_guess is None:
            return cls(np.zeros(3), np.array([0.25, 0.25, 0.4]))
        return cls(T_guess[:3, 3], np.array([0.1, 0.1, 0.2]))

    def cost(self, T: Array, steps: Array) -> Array:
        return (((T[:3, 3] + steps[:, 3:] - self.centre_m) / self.sigmas_m) ** 2).sum(axis=1) / 2


@dataclass(frozen=True, eq=False)
class Peak:
    T_camera_lidar: Array
    # The logarithm of the odds against chance, less what its translation costs.
    score: float
    # The mean square angle by which the picture moves, as a form over the six axes.
    motion: Array

    def apart_rad(self, other: "Peak") -> float:
        step = difference(other.T_camera_lidar, self.T_camera_lidar)
        return float(np.sqrt(abs(step @ self.motion @ step)))


def find_peaks(
    sights: Sequence[Sight], T_guess: Array | None, reach_deg: float
) -> tuple[list[Peak], list[Cue]]:
    """The best first, and the cues of the last level. With no guess, over all rotations."""
    place = Place.of(T_guess)
    if T_guess is None:
        level, some = NEAR_ROTATIONS, sights[:ROTATION_VIEWS]
        cues = [cue for sight in some for cue in sight.cues(np.radians(level.blur_deg))]
        starts = [pose(R) for R in likely_rotations(cues, level.starts)]
    else:
        level, starts = replace(NEAR_GUESS, reach_deg=reach_deg), [T_guess]
        cues = _cues(sights, level, starts)
    peaks = _peaks(cues, starts, level, place)
    if T_guess is None:
        starts = [pose(peak.T_camera_lidar[:3, :3]) for peak in peaks[: WIDE_OFFSETS.starts]]
        peaks = sorted(peaks + _peaks(cues, starts, WIDE_OFFSETS, place), key=lambda p: -p.score)
    for level in FINER:
        if not peaks:
            break
        starts = [peak.T_camera_lidar for peak in _varied(peaks, level.starts)]
        cues = _cues(sights, level, starts)
        peaks = _peaks(cues, starts, level, place)
    return peaks, cues


def _varied(peaks: Sequence[Peak], count: int) -> list[Peak]:
    """The best half, and then those that lie far from all before them, which are its rivals."""
    kept = list(peaks[: count // 2])
    for peak in peaks[count // 2 :]:
        if len(kept) < count and all(k.apart_rad(peak) > RIVAL_RAD for k in kept):
            kept.append(peak)
    return kept


def _cues(sights: Sequence[Sight], level: Level, near: Sequence[Array]) -> list[Cue]:
    blur_rad, margin_rad = np.radians([level.blur_deg, level.reach_deg])
    return [cue for sight in sights for cue in sight.cues(blur_rad, near, margin_rad)]


def _peaks(cues: Sequence[Cue], starts: Sequence[Array], level: Level, place: Place) -> list[Peak]:
    found = [peak for T in starts for peak in _peaks_near(cues, T, level, place)]
    distinct: list[Peak] = []
    for peak in sorted(found, key=lambda peak: -peak.score):
        if all(each.apart_rad(peak) > np.radians(level.blur_deg) for each in distinct):
            distinct.append(peak)
    return distinct


def _peaks_near(cues: Sequence[Cue], T: Array, level: Level, place: Place) -> list[Peak]:
    reach_rad = np.radians(level.reach_deg)
    # The window also holds the parallax of what is nearer than the rest.
    window_rad = max(1.2 * reach_rad + 0.06 * level.reach_m, LEAST_WINDOW_RAD)
    if (patches := patches_of(cues, T, window_rad, level.edgels)) is None:
        return []

    def score(steps: Array) -> Array:
        return patches.at(steps) - place.cost(T, steps)

    climbers = Climbers(patches, reach_rad, level.reach_m)
    steps = climbers.scattered(level.tries)
    best = np.argsort(-score(steps))[: int(level.tries * CLIMBING_SHARE)]
    steps, scores = climbers.climbed(steps[best], score)
    peaks: list[Peak] = []
    while len(peaks) < level.peaks and len(steps):
        top = steps[scores.argmax()]
        peaks.append(Peak(perturb(T, top), float(scores.max()), patches.motion))
        apart = patches.moved_rad(steps - top) > 2 * np.radians(level.blur_deg)
        steps, scores = steps[apart], scores[apart]
    return peaks
