"""Searches all six axes from coarse to fine. The score has many peaks, so several are kept."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import difference, perturb, pose
from calib_nodes.methods.scene.climbers import Climbers, compensating_rotation
from calib_nodes.methods.scene.cues import Cue, Sight
from calib_nodes.methods.scene.patches import patches_of
from calib_nodes.methods.scene.rotations import likely_rotations


@dataclass(frozen=True)
class Level:
    """One round of the search. Random steps are tried from each start, and the best are refined."""

    blur_deg: float
    starts: int
    # About 2σ of the steps.
    reach_deg: float
    reach_m: float
    tries: int
    edgels: int
    # How many peaks are kept from each start.
    peaks: int


NEAR_GUESS = Level(0.3, 1, 5.0, 0.25, 120_000, 12_000, 24)
NEAR_ROTATIONS = Level(0.3, 60, 2.5, 0.4, 5000, 3000, 2)
LEVEL_RIG = Level(0.3, 2, 2.5, 0.6, 30_000, 6000, 1)
FINER = (Level(0.22, 24, 1.2, 0.16, 2000, 6000, 2), Level(0.15, 12, 0.7, 0.1, 4000, 12_000, 1))
ALL_OFFSETS = replace(FINER[-1], starts=1, reach_m=0.4, tries=60_000, peaks=3)
ROTATION_VIEWS = 3
# A rig counts as level if the camera's up is within this angle of the lidar's z.
LEVEL_RAD = np.radians(5.0)
LEVEL_RIG_ROUNDS = 3
CLIMBING_SHARE = 0.01
# A patch's score is normalised over a window of shifts, which must reach at least this far.
LEAST_WINDOW_RAD = np.radians(2.0)
# Peaks whose projections differ by more than this RMS angle are rivals, not variants of one answer.
RIVAL_RAD = np.radians(1.5)


@dataclass(frozen=True, eq=False)
class Place:
    """A Gaussian prior on the translation."""

    centre_m: Array
    sigmas_m: Array

    @classmethod
    def of(cls, T_guess: Array | None) -> "Place":
        """It is wider along the optical axis, as a vehicle may move between sweep and image."""
        if T_guess is None:
            return cls(np.zeros(3), np.array([0.25, 0.25, 0.4]))
        return cls(T_guess[:3, 3], np.array([0.1, 0.1, 0.2]))

    def cost(self, T: Array, steps: Array) -> Array:
        return (((T[:3, 3] + steps[:, 3:] - self.centre_m) / self.sigmas_m) ** 2).sum(axis=1) / 2


@dataclass(frozen=True, eq=False)
class Peak:
    T_camera_lidar: Array
    # The log odds against chance, less the cost of the translation's prior.
    score: float
    # `step @ motion @ step` is the mean square angle by which a step moves the projected points.
    motion: Array

    def apart_rad(self, other: "Peak") -> float:
        step = difference(other.T_camera_lidar, self.T_camera_lidar)
        return float(np.sqrt(abs(step @ self.motion @ step)))

    def moved_to(self, translation_m: Array) -> Array:
        """The transform with this translation that projects the points most like the peak's."""
        shift_m = translation_m - self.T_camera_lidar[:3, 3]
        turn_rad = compensating_rotation(self.motion) @ shift_m
        return perturb(self.T_camera_lidar, np.append(turn_rad, shift_m))


def find_peaks(
    sights: Sequence[Sight], T_guess: Array | None, reach_deg: float
) -> tuple[list[Peak], list[Cue]]:
    """The peaks, best first, and the finest level's cues. With no guess, over all rotations."""
    place = Place.of(T_guess)
    if T_guess is None:
        blur_rad = np.radians(NEAR_ROTATIONS.blur_deg)
        cues = [cue for sight in sights[:ROTATION_VIEWS] for cue in sight.cues(blur_rad)]
        peaks = _peaks_anywhere(cues, place)
    else:
        level = replace(NEAR_GUESS, reach_deg=reach_deg)
        cues = _cues(sights, level, [T_guess])
        peaks = _peaks(cues, [T_guess], level, place)
    for level in FINER:
        if not peaks:
            break
        starts = [peak.T_camera_lidar for peak in _varied(peaks, level.starts)]
        cues = _cues(sights, level, starts)
        peaks = _peaks(cues, starts, level, place)
    if peaks:
        # In a narrow view, coarse levels can prefer a wrong offset that a rotation compensates.
        others = _peaks_near(cues, peaks[0].moved_to(place.centre_m), ALL_OFFSETS, place)
        peaks += _peaks(cues, [peak.T_camera_lidar for peak in others], FINER[-1], place)
    return _best_first(peaks), cues


def _peaks_anywhere(cues: Sequence[Cue], place: Place) -> list[Peak]:
    """Searches near the likeliest rotations, with the sensors at about one place.

    On a vehicle they may be a metre apart, and the true rotation then scores low at first. Such
    rigs are mostly level, so the best level peaks are followed further.
    """
    starts = [pose(R) for R in likely_rotations(cues, NEAR_ROTATIONS.starts)]
    peaks = _peaks(cues, starts, NEAR_ROTATIONS, place)
    level = [peak for peak in peaks if -peak.T_camera_lidar[1, 2] > np.cos(LEVEL_RAD)]
    for _ in range(LEVEL_RIG_ROUNDS):
        starts = [peak.T_camera_lidar for peak in level[: LEVEL_RIG.starts]]
        level = _peaks(cues, starts, LEVEL_RIG, place)
    return _best_first(peaks + level)


def _best_first(peaks: Sequence[Peak]) -> list[Peak]:
    return sorted(peaks, key=lambda peak: -peak.score)


def _varied(peaks: Sequence[Peak], count: int) -> list[Peak]:
    """Half are the best peaks. The rest are rivals, each far from all that were kept before it."""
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
    for peak in _best_first(found):
        if all(each.apart_rad(peak) > np.radians(level.blur_deg) for each in distinct):
            distinct.append(peak)
    return distinct


def _peaks_near(cues: Sequence[Cue], T: Array, level: Level, place: Place) -> list[Peak]:
    reach_rad = np.radians(level.reach_deg)
    # The window also covers the parallax between near and far points.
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
