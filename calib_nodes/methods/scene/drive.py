"""The natural scene on a drive: image corners, on the lidar's surfaces, carried by its motion."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.variables import Values
from calib_nodes.geometry.poses import invert, transform
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.methods.evidence import Evidence, Plot, Series
from calib_nodes.methods.mirroring import MIRRORED, UPSIDE_DOWN, is_upside_down
from calib_nodes.methods.scene.clips import Clip
from calib_nodes.methods.scene.depths import PlacedClip, place
from calib_nodes.methods.scene.handedness import handedness
from calib_nodes.methods.scene.ranges import RangeSurvey
from calib_nodes.methods.scene.refinement import (
    MIN_CLIPS,
    PRIOR_S,
    TRIED_CLIPS,
    Refinement,
    best_of,
    has_moved,
    refine,
    turns_about,
)
from calib_nodes.methods.scene.settings import NaturalSettings
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.rig.belief import LOOSE_DEG, LOOSE_M, Belief
from calib_nodes.rig.estimate import Estimate
from calib_nodes.rig.keys import CLOCK, POSE
from calib_nodes.sensors.frames import Scan, View

STAGE = "natural"
# An angle known worse than this is first sought all the way round.
OPEN_ANGLE_RAD = np.radians(4.0)
MAX_NOISE_PX = 1.2
SHOWN_VIEWS, PICTURE_EVERY = 3, 8
NO_CLIPS = (
    "Too few image corners could be followed while the robot moved: "
    "drive where there is light and texture."
)
NO_SURFACES = (
    "Too few image corners lie on surfaces that the lidar sees: "
    "drive where walls, cars or furniture fill both sensors' views."
)
NO_FIT = (
    "The natural scene does not fit any one transform: check the intrinsics, "
    "and drive where little else moves."
)
UNSETTLED = "The solve on the natural scene did not settle, so its σ is less sure."
MORE_VARIETY = "The natural scene shows some axes only weakly: drive more turns, closer to things."


class DriveStage:
    def __init__(self, settings: NaturalSettings) -> None:
        self.settings = settings
        self.clips: list[PlacedClip] = []
        self.ranges = RangeSurvey()
        self._offered, self._stride = 0, 1
        self._solved_at: Values | None = None

    def add_clip(self, clip: Clip, lidar: Sequence[Trajectory], guess: Estimate) -> None:
        """When the store is full, every other clip goes, and from then on fewer are taken."""
        self._offered += 1
        placed = place(clip, lidar, guess) if (self._offered - 1) % self._stride == 0 else None
        if placed is None:
            return
        if len(self.clips) % PICTURE_EVERY:
            placed = replace(placed, clip=replace(placed.clip, image=None))
        self.clips.append(placed)
        if len(self.clips) > self.settings.max_clips:
            self.clips, self._stride = self.clips[::2], 2 * self._stride

    def is_stale(self, joint: Belief) -> bool:
        """Whether the joint answer has left the place where corners were given their planes."""
        return self._solved_at is None or has_moved(joint.estimate, self._solved_at)

    def result(self, belief: Belief) -> StageResult:
        self._solved_at = None
        if len(self.clips) < MIN_CLIPS:
            return StageResult(STAGE, advice=(NO_SURFACES if self._offered >= 3 else NO_CLIPS,))
        ranges = self.ranges.factors()
        open_axis = _open_axis(belief.estimate)
        belief = _with_open_angle_found(self.clips, belief, open_axis)
        found = refine(self.clips, replace(belief, factors=(*belief.factors, *ranges)))
        values = found.values if found else belief.values
        hand = handedness(self.clips, values, open_axis)
        if hand == "mirrored":
            return StageResult(STAGE, advice=(MIRRORED,))
        if found is None:
            return StageResult(STAGE, ranges, (NO_SURFACES,))
        if found.noise_px > MAX_NOISE_PX:
            return StageResult(STAGE, ranges, (NO_FIT,))
        self.clips, self._solved_at = list(found.clips), found.values
        warnings, evidence = (UNSETTLED,) * (not found.converged), _evidence(self.clips, found)
        in_doubt = hand == "either" and is_upside_down(values[POSE])
        advice = (*[UPSIDE_DOWN] * in_doubt, MORE_VARIETY)
        return StageResult(STAGE, (found.factor, *ranges), advice, warnings, evidence)


def _open_axis(guess: Estimate) -> Array | None:
    """A straight drive leaves the roll about the road open, and the lidar may be upside down."""
    variances, axes = np.linalg.eigh(guess.covariance[:3, :3])
    return axes[:, 2] if variances[1] < OPEN_ANGLE_RAD**2 < variances[2] else None


def _with_open_angle_found(
    clips: Sequence[PlacedClip], belief: Belief, open_axis: Array | None
) -> Belief:
    if open_axis is None:
        return belief
    some = clips[:: -(-len(clips) // TRIED_CLIPS)]
    T = best_of(some, belief.values, turns_about(open_axis))
    # What the other stages measured is linear about an angle that may be far from this one.
    return Belief(Estimate.around(T, LOOSE_DEG, LOOSE_M, belief.estimate.time_offset_s, PRIOR_S))


def _evidence(clips: Sequence[PlacedClip], found: Refinement) -> Evidence:
    pictured = [(placed, placed.clip.image) for placed in clips if placed.clip.image]
    views = []
    for number, (placed, image) in enumerate(pictured[:: len(pictured) // SHOWN_VIEWS or 1], 1):
        at_ns = placed.clip.stamps_ns[:1] + round(found.values[CLOCK][0] * 1e9)
        points = transform(invert(placed.path.at(at_ns)[0]), placed.points)
        views.append(View(f"drive {number}", Scan(int(at_ns[0]), "", points), image))
    near = found.residuals_px[(np.abs(found.residuals_px) < 8 * found.noise_px).all(axis=1)]
    plot = Plot(
        "Natural scene residuals",
        "across (px)",
        "down (px)",
        (Series("followed corners", near[:: len(near) // 2000 + 1], "points"),),
        equal_axes=True,
        note=f"{len(found.residuals_px)} corners in {len(clips)} clips; "
        f"1σ is {found.noise_px:.2f} px.",
    )
    return Evidence(tuple(views), plots=(plot,))
