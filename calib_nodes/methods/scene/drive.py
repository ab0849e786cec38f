"""The natural scene on a drive: image corners, on the lidar's surfaces, carried by its motion."""

import threading
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic
from calib_nodes.estimation.variables import Values
from calib_nodes.features.keyframes import SWEEP_NS
from calib_nodes.features.sweeps import Sweeps
from calib_nodes.geometry.poses import invert, transform
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.methods.evidence import Evidence, Plot, Series
from calib_nodes.methods.mirroring import MIRRORED, UPSIDE_DOWN, is_upside_down
from calib_nodes.methods.scene import STAGE
from calib_nodes.methods.scene.clips import Clip
from calib_nodes.methods.scene.depths import PlacedClip, in_map, on_path, place
from calib_nodes.methods.scene.handedness import handedness
from calib_nodes.methods.scene.open_axes import best_angle, open_angle
from calib_nodes.methods.scene.ranges import RangeCalibration
from calib_nodes.methods.scene.refinement import MIN_CLIPS, Refinement, has_moved, refine
from calib_nodes.methods.scene.settings import NaturalSettings
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.rig.belief import LOOSE_DEG, LOOSE_M, Belief
from calib_nodes.rig.estimate import Estimate
from calib_nodes.rig.keys import CLOCK, POSE
from calib_nodes.sensors.frames import Scan, View
from calib_nodes.threads import mapped

# With more, the corners fit worse than plain optical flow follows them.
MAX_NOISE_PX, PRIOR_S = 1.2, 0.1
SHOWN_VIEWS, PICTURE_EVERY = 3, 8
NO_CLIPS = Diagnostic(
    "few_tracks",
    "Too few image corners could be followed while the robot moved: "
    "drive where there is light and texture.",
)
NO_SURFACES = Diagnostic(
    "tracks_on_no_surface",
    "Too few image corners lie on surfaces that the lidar sees: "
    "drive where walls, cars or furniture fill both sensors' views.",
)
NO_FIT = Diagnostic(
    "tracks_fit_poorly",
    "The natural scene does not fit any one transform: check the intrinsics, "
    "and drive where little else moves.",
)
UNSETTLED = Diagnostic(
    "scene_unsettled", "The solve on the natural scene did not settle, so its σ is less sure."
)
MORE_VARIETY = Diagnostic(
    "more_variety",
    "The natural scene shows some axes only weakly: drive more turns, closer to things.",
)


class DriveStage:
    def __init__(self, settings: NaturalSettings, ranges: RangeCalibration | None = None) -> None:
        self.settings = settings
        self.clips: list[PlacedClip] = []
        self.ranges = ranges or RangeCalibration()
        # For a camera that shares no view with the lidar: `fill_from_map` must precede `result`.
        self.uses_map = False
        self._offered, self._stride, self._lock = 0, 1, threading.Lock()
        self._solved_at: Values | None = None
        self._hand_is_sure = False

    def add_clip(self, clip: Clip, lidar: Sequence[Trajectory], guess: Estimate) -> None:
        """When the store is full, every other clip goes, and from then on fewer are taken."""
        self._offered += 1
        if (self._offered - 1) % self._stride:
            return
        if (placed := (on_path if self.uses_map else place)(clip, lidar, guess)) is None:
            return
        if len(self.clips) % PICTURE_EVERY:
            placed = replace(placed, clip=replace(placed.clip, image=None))
        with self._lock:
            self.clips = [*self.clips, placed]
            if len(self.clips) > self.settings.max_clips:
                self.clips, self._stride = self.clips[::2], 2 * self._stride

    def fill_from_map(
        self, keyframes: Sequence[Scan], lidar: Sequence[Trajectory], guess: Estimate
    ) -> None:
        for track in lidar:
            sweeps = [
                Sweeps.placed(scan, np.arange(len(scan.points)), track, np.eye(4))
                for scan in keyframes
                if track.covers(scan.stamp_ns + SWEEP_NS).all()
            ]
            clips = [each for each in self.clips if track.covers(each.path.stamps_ns[0])]
            self._exchange(clips, mapped(partial(in_map, keyframes=sweeps, guess=guess), clips))

    def _exchange(self, old: Sequence[PlacedClip], new: Sequence[PlacedClip]) -> None:
        """Another thread may have added clips meanwhile."""
        newer = dict(zip(old, new, strict=True))
        with self._lock:
            self.clips = [newer.get(placed, placed) for placed in self.clips]

    def is_stale(self, joint: Belief) -> bool:
        """Whether the joint answer has left the place where corners were given their planes."""
        return self._solved_at is None or has_moved(joint.solution, self._solved_at)

    def result(self, belief: Belief) -> StageResult:
        self._solved_at, clips = None, [placed for placed in self.clips if len(placed.points)]
        if len(clips) < MIN_CLIPS:
            return StageResult(STAGE, advice=(NO_SURFACES if self._offered >= 3 else NO_CLIPS,))
        ranges = self.ranges.factors()
        open_axis = open_angle(belief.estimate)
        belief = _with_open_angle_found(clips, belief, open_axis)
        found = refine(clips, replace(belief, factors=(*belief.factors, *ranges)))
        values = found.values if found else belief.values
        hand = "as given" if self._hand_is_sure else handedness(clips, values, open_axis)
        self._hand_is_sure = hand == "as given"
        if hand == "mirrored":
            return StageResult(STAGE, advice=(MIRRORED,))
        if found is None:
            return StageResult(STAGE, ranges, (NO_SURFACES,))
        if found.noise_px > MAX_NOISE_PX:
            return StageResult(STAGE, ranges, (NO_FIT,))
        self._exchange(clips, found.clips)
        self._solved_at = found.values
        warnings, evidence = (UNSETTLED,) * (not found.converged), _evidence(found.clips, found)
        in_doubt = hand == "either" and is_upside_down(values[POSE])
        advice = (*[UPSIDE_DOWN] * in_doubt, MORE_VARIETY)
        return StageResult(STAGE, (found.factor, *ranges), advice, warnings, evidence)


def _with_open_angle_found(
    clips: Sequence[PlacedClip], belief: Belief, open_axis: Array | None
) -> Belief:
    if open_axis is None:
        return belief
    T = best_angle(clips, belief.values, open_axis)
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
