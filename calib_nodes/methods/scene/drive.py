"""The natural scene on a drive: image corners, on the lidar's surfaces, carried by its motion."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calib_nodes.geometry.poses import invert, transform
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.methods.evidence import Evidence, Plot, Series
from calib_nodes.methods.scene.clips import Clip
from calib_nodes.methods.scene.refinement import Refinement, refine, share_that_fit
from calib_nodes.methods.scene.settings import NaturalSettings
from calib_nodes.methods.scene.surfaces import PlacedClip, place
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.observations.observation import LinearObservation
from calib_nodes.rig.estimate import Estimate
from calib_nodes.sensors.frames import Scan, View

STAGE = "natural"
PRIOR_DEG, PRIOR_M, PRIOR_S = 30.0, 1.0, 0.1
# An angle known worse than this is first sought all the way round.
OPEN_ANGLE_RAD, TRIED_ANGLES = np.radians(4.0), 36
TRIED_CLIPS, TRIED_WITHIN_PX = 8, 2.0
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
MORE_VARIETY = "The natural scene shows some axes only weakly: drive more turns, closer to things."


class DriveStage:
    def __init__(self, settings: NaturalSettings) -> None:
        self.settings = settings
        self.clips: list[PlacedClip] = []
        self._offered, self._stride = 0, 1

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

    def result(self, guess: Estimate) -> StageResult:
        if len(self.clips) < 3:
            return StageResult(STAGE, advice=(NO_SURFACES if self._offered >= 3 else NO_CLIPS,))
        start = _with_open_angle_found(self.clips, guess)
        prior = Estimate.around(
            start.T_target_source, PRIOR_DEG, PRIOR_M, start.time_offset_s, PRIOR_S
        )
        found = refine(self.clips, prior, start)
        if found is None:
            return StageResult(STAGE, advice=(NO_SURFACES,))
        if found.noise_px > MAX_NOISE_PX:
            return StageResult(STAGE, advice=(NO_FIT,))
        observation = LinearObservation.from_information(STAGE, found.estimate, found.information)
        evidence = _evidence(self.clips, found)
        return StageResult(
            STAGE, found.estimate, (observation,), (MORE_VARIETY,), evidence=evidence
        )


def _with_open_angle_found(clips: Sequence[PlacedClip], guess: Estimate) -> Estimate:
    """A straight drive leaves the roll about the road open, and the lidar may be upside down."""
    variances, axes = np.linalg.eigh(guess.covariance[:3, :3])
    if variances[2] < OPEN_ANGLE_RAD**2 or variances[1] > OPEN_ANGLE_RAD**2:
        return guess
    some = clips[:: -(-len(clips) // TRIED_CLIPS)]
    angles = np.linspace(0, 2 * np.pi, TRIED_ANGLES, endpoint=False)
    tried = [guess.moved(np.append(angle * axes[:, 2], np.zeros(4))) for angle in angles]
    return max(tried, key=lambda start: share_that_fit(some, start, TRIED_WITHIN_PX))


def _evidence(clips: Sequence[PlacedClip], found: Refinement) -> Evidence:
    pictured = [(placed, placed.clip.image) for placed in clips if placed.clip.image]
    views = []
    for number, (placed, image) in enumerate(pictured[:: len(pictured) // SHOWN_VIEWS or 1], 1):
        at_ns = placed.clip.stamps_ns[:1] + round(found.estimate.time_offset_s * 1e9)
        points = transform(invert(placed.path.at(at_ns)[0]), placed.points)
        views.append(View(f"drive {number}", Scan(int(at_ns[0]), "", points), image))
    near = found.residuals_px[(np.abs(found.residuals_px) < 8 * found.noise_px).all(axis=1)]
    plot = Plot(
        "Natural scene residuals",
        "across (px)",
        "down (px)",
        (Series("followed corners", near[:: len(near) // 2000 + 1], "points"),),
        equal_axes=True,
        note=f"{len(found.residuals_px)} corners in {found.clip_count} clips; "
        f"1σ is {found.noise_px:.2f} px.",
    )
    return Evidence(tuple(views), plots=(plot,))
