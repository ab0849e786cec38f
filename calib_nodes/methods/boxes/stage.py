"""Stage two: find the corners in each cloud, pair them with the images, and measure their edges."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from calib_nodes.arrays import Array
from calib_nodes.features.ring_bias import RingBiases
from calib_nodes.methods.boxes import diagnostics
from calib_nodes.methods.boxes.consensus import Consensus, find_consensus
from calib_nodes.methods.boxes.scene import CLOUD_CLICK_M, Scene
from calib_nodes.methods.boxes.second_look import look_again
from calib_nodes.methods.boxes.sighting import (
    KIND,
    CornerObservation,
    DistanceObservation,
    Noise,
    Sighting,
)
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.observations.fit import fit
from calib_nodes.observations.observation import LinearObservation, Observation
from calib_nodes.rig.estimate import Estimate
from calib_nodes.sensors.frames import View
from calib_nodes.setting import setting

# Even a confident guess is searched this widely: it may be less right than it thinks.
LEAST_DOUBT = Estimate.around(np.eye(4), sigma_deg=0.5, sigma_m=0.04).covariance
# The stage's own answer leans on the guess only where the corners are blind.
LOOSE_DOUBT = Estimate.around(np.eye(4), sigma_deg=30.0, sigma_m=1.0).covariance
SAME_PLACE_M = 0.03
AT_CLICK_RAD = np.radians(2.5)
# Nothing confirms that a lone corner was paired rightly, so it may not fix the translation.
LONE_VERTEX_SIGMA_M = 0.06
MIN_TRUST = 0.2
# Past this misfit, some edges were probably measured on print.
SUSPECT_MISFIT, ENOUGH_TO_OUTVOTE = 1.8, 4


@dataclass(frozen=True)
class TrihedronSettings:
    max_range_m: float = setting(10.0, "Corners are sought no farther from the lidar than this.")
    edge_sigma_px: float = setting(
        0.08, "The least 1σ of an image edge, the lens model's included."
    )
    max_views: int = setting(20, "Only this many views are kept: the latest that show a corner.")


class TrihedronStage:
    def __init__(self, camera: str, settings: TrihedronSettings) -> None:
        self.camera, self.settings = camera, settings
        self._scenes: dict[str, Scene] = {}
        self._clicks: dict[str, Array] = defaultdict(lambda: np.zeros((0, 2)))
        self._cloud_clicks: dict[str, Array] = defaultdict(lambda: np.zeros((0, 3)))
        self._used: list[Sighting] = []

    @property
    def view_names(self) -> list[str]:
        return list(self._scenes)

    def add_view(self, view: View) -> None:
        self._scenes[view.name] = Scene(view, self.settings.max_range_m)
        if len(self._scenes) > self.settings.max_views:
            barren = (name for name, scene in self._scenes.items() if scene.is_barren)
            del self._scenes[next(barren, next(iter(self._scenes)))]

    def add_click(self, view_name: str, pixels: ArrayLike) -> None:
        """Hints: a pixel near each trihedron's vertex."""
        self._clicks[view_name] = np.vstack([self._clicks[view_name], np.reshape(pixels, (-1, 2))])

    def add_cloud_click(self, view_name: str, point: ArrayLike) -> None:
        """A hint: a point on a box, in the lidar's frame."""
        self._cloud_clicks[view_name] = np.vstack([self._cloud_clicks[view_name], point])

    def describe(self, view_name: str) -> str:
        """What the last `result` made of one view."""
        return diagnostics.describe(self._scenes.get(view_name), self._used)

    def has_match_at_pixel(self, view_name: str, pixel: ArrayLike) -> bool:
        ray = self._scenes[view_name].camera.unproject(np.asarray(pixel, float))
        return any(ray @ s.vertex_ray > np.cos(AT_CLICK_RAD) for s in self._used_in(view_name))

    def has_match_at_point(self, view_name: str, point: ArrayLike) -> bool:
        gaps_m = [np.linalg.norm(s.corner.vertex - point) for s in self._used_in(view_name)]
        return bool(min(gaps_m, default=np.inf) < CLOUD_CLICK_M)

    def result(self, guess: Estimate | None) -> StageResult:
        scenes, self._used = list(self._scenes.values()), []
        if guess is None:
            return StageResult(KIND, advice=(diagnostics.NO_GUESS,))
        for scene in scenes:
            scene.search_cloud(guess)
        rings = RingBiases([corner.rings for scene in scenes for corner in scene.corners])
        consensus = self._pair(replace(guess, covariance=guess.covariance + LEAST_DOUBT), rings)
        sightings, estimate, misfit = self._measure(
            consensus, replace(guess, covariance=LOOSE_DOUBT), rings
        )
        self._used = sightings
        advice = diagnostics.advise(scenes, sightings, consensus.ambiguous)
        evidence = diagnostics.evidence(self.camera, scenes, sightings, estimate)
        if not sightings:
            return StageResult(KIND, advice=advice, evidence=evidence)
        observations, warnings = self._observe(sightings, estimate, rings), []
        if misfit > 1.5 * SUSPECT_MISFIT:
            # Errors this large are no noise, and don't average out from corner to corner.
            observations = [_as_one_corner(observations, estimate, len(sightings))]
            estimate = fit(observations, replace(estimate, covariance=LOOSE_DOUBT)).estimate
            warnings.append(diagnostics.MISFIT)
        return StageResult(KIND, estimate, tuple(observations), advice, tuple(warnings), evidence)

    def _used_in(self, view_name: str) -> list[Sighting]:
        return [sighting for sighting in self._used if sighting.view == view_name]

    def _pair(self, guess: Estimate, rings: RingBiases) -> Consensus:
        pairings = [
            pairing
            for name, scene in self._scenes.items()
            for pairing in scene.pairings(
                guess, rings.sigma_m, self._clicks[name], self._cloud_clicks[name]
            )
        ]
        return find_consensus(pairings, guess, rings.sigma_m)

    def _measure(
        self, consensus: Consensus, prior: Estimate, rings: RingBiases
    ) -> tuple[list[Sighting], Estimate, float]:
        """The paired corners, then the rest where those put them; their fit; and its `_misfit`."""
        found = [
            self._scenes[pairing.view].sight_at_junction(pairing, consensus.estimate)
            for pairing in consensus.pairings
        ]
        sightings, estimate = self._fit(found, prior, consensus.estimate, rings)
        if not sightings:
            return [], prior, 1.0
        paired = {sighting.corner for sighting in sightings}
        faint = [
            scene.sight_where_expected(corner, estimate)
            for scene in self._scenes.values()
            for corner in scene.corners
            if corner not in paired
        ]
        if any(faint):
            sightings, estimate = self._fit([*sightings, *faint], prior, estimate, rings)
        misfit = self._misfit(sightings, estimate, rings)
        if misfit > SUSPECT_MISFIT and len(sightings) >= ENOUGH_TO_OUTVOTE:
            grays = [self._scenes[sighting.view].gray for sighting in sightings]
            again = look_again(sightings, grays, estimate.T_target_source)
            others, other_estimate = self._fit(again, prior, estimate, rings)
            other_misfit = self._misfit(others, other_estimate, rings)
            if 2 * len(others) > len(sightings) and other_misfit < misfit:
                return others, other_estimate, other_misfit
        return sightings, estimate, misfit

    def _misfit(self, sightings: list[Sighting], estimate: Estimate, rings: RingBiases) -> float:
        """How many times noisier the corners are than they should be."""
        if len(sightings) < 2:
            return 1.0
        loose = replace(estimate, covariance=LOOSE_DOUBT)
        return fit(self._observe(sightings, estimate, rings), loose, max_steps=2).noise_scales[KIND]

    def _fit(
        self, found: Sequence[Sighting | None], prior: Estimate, start: Estimate, rings: RingBiases
    ) -> tuple[list[Sighting], Estimate]:
        sightings = [sighting for sighting in found if sighting is not None]
        while any(len(sighting.edges) == 3 for sighting in sightings):
            result = fit(self._observe(sightings, start, rings), prior, start)
            trusted = [
                s for s, trust in zip(sightings, result.trust, strict=False) if trust > MIN_TRUST
            ]
            if len(trusted) == len(sightings):
                return sightings, result.estimate
            sightings = trusted
        return [], prior

    def _observe(
        self, sightings: list[Sighting], about: Estimate, rings: RingBiases
    ) -> list[Observation]:
        vertices = np.array([sighting.corner.vertex for sighting in sightings])
        repeats = (np.linalg.norm(vertices[:, None] - vertices, axis=2) < SAME_PLACE_M).sum(1)
        lone = bool(np.sum(1 / repeats) < 1.5)
        noise = Noise(
            self.settings.edge_sigma_px, rings.sigma_m, vertex_m=LONE_VERTEX_SIGMA_M * lone
        )
        corners = [
            CornerObservation(sighting, about, replace(noise, repeats=int(count)))
            for sighting, count in zip(sightings, repeats, strict=True)
        ]
        sizes = [
            DistanceObservation(s.view, s.corner.vertex, s.distance_m)
            for s in sightings[:lone]
            if s.distance_m and s.corner.convex
        ]
        return [*corners, rings.observation(about), *sizes]


def _as_one_corner(observations: list[Observation], about: Estimate, count: int) -> Observation:
    found = fit(observations, replace(about, covariance=LOOSE_DOUBT)).estimate
    information = np.linalg.inv(found.covariance) - np.linalg.inv(LOOSE_DOUBT)
    return LinearObservation.from_information(KIND, found, information / count)
