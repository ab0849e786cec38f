"""Stage two: pair each cloud's corners and edges with the image, and solve on them."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic
from calib_nodes.methods.boxes import diagnostics, edge_report
from calib_nodes.methods.boxes.consensus import Consensus, find_consensus
from calib_nodes.methods.boxes.corner_fit import CornerFit, fit_corners
from calib_nodes.methods.boxes.correspondence import Correspondence
from calib_nodes.methods.boxes.edge_stage import EdgeResult, EdgeSearch, widened
from calib_nodes.methods.boxes.scene import CLOUD_CLICK_M, Scene
from calib_nodes.methods.boxes.settings import TrihedronSettings
from calib_nodes.methods.boxes.turned_stops import LoneFits, turned_stops
from calib_nodes.methods.mirroring import MIRRORED
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.rig.belief import Belief
from calib_nodes.rig.estimate import Estimate
from calib_nodes.rig.keys import LENS
from calib_nodes.sensors.frames import View
from calib_nodes.threads import mapped

STAGE = "trihedron"
AT_CLICK_RAD = np.radians(2.5)
# Warn if the edges' σ is this many times the modelled one. The result's σ already reflects it.
POOR_RMS = 2.7


class TrihedronStage:
    def __init__(self, camera: str, settings: TrihedronSettings) -> None:
        self.camera, self.settings = camera, settings
        self._scenes: dict[str, Scene] = {}
        self._clicks: dict[str, Array] = defaultdict(lambda: np.zeros((0, 2)))
        self._cloud_clicks: dict[str, Array] = defaultdict(lambda: np.zeros((0, 3)))
        self._used: list[Correspondence] = []
        self._edges: EdgeResult | None = None
        self._left_out: dict[str, Diagnostic] = {}
        self._lone_fits = LoneFits(settings.edge_sigma_px)

    @property
    def view_names(self) -> list[str]:
        return list(self._scenes)

    def add_view(self, view: View) -> None:
        self._scenes[view.name] = Scene(view, self.settings.max_range_m, self.settings.edge_range_m)
        if len(self._scenes) > self.settings.max_views:
            barren = (name for name, scene in self._scenes.items() if scene.is_barren)
            del self._scenes[next(barren, next(iter(self._scenes)))]

    def drop_view(self, view_name: str) -> None:
        del self._scenes[view_name]

    def add_click(self, view_name: str, pixels: ArrayLike) -> None:
        """Hints: a pixel near each trihedron's vertex."""
        self._clicks[view_name] = np.vstack([self._clicks[view_name], np.reshape(pixels, (-1, 2))])

    def add_cloud_click(self, view_name: str, point: ArrayLike) -> None:
        """A hint: a point on a box, in the lidar's frame."""
        self._cloud_clicks[view_name] = np.vstack([self._cloud_clicks[view_name], point])

    def describe(self, view_name: str) -> str:
        return self.outcome(view_name).text

    def outcome(self, view_name: str) -> Diagnostic:
        """Describes how the last call of `result` used one view."""
        if view_name in self._left_out:
            return self._left_out[view_name]
        scene = self._scenes.get(view_name)
        if scene and self._edges:
            return edge_report.describe(scene, self._edges)
        return diagnostics.describe(scene, self._used)

    def count_matched_corners(self, view_name: str) -> int:
        return len(self._used_in(view_name))

    def has_match_at_pixel(self, view_name: str, pixel: ArrayLike) -> bool:
        ray = self._scenes[view_name].lens.unproject(np.asarray(pixel, float))
        return any(ray @ s.vertex_ray > np.cos(AT_CLICK_RAD) for s in self._used_in(view_name))

    def has_match_at_point(self, view_name: str, point: ArrayLike) -> bool:
        gaps_m = [np.linalg.norm(s.corner.vertex - point) for s in self._used_in(view_name)]
        return bool(min(gaps_m, default=np.inf) < CLOUD_CLICK_M)

    def finds_a_box(self, guess: Estimate) -> bool:
        """Whether any cloud has a box on the side that the camera faces under `guess`."""
        scenes = list(self._scenes.values())
        mapped(lambda scene: scene.search_cloud(guess), scenes)
        return any(scene.has_box for scene in scenes)

    def result(self, belief: Belief | None) -> StageResult:
        scenes = list(self._scenes.values())
        found, self._left_out = self._solved(scenes, belief), {}
        if belief is None or self._edges is None or not self._edges.confirmed:
            return found
        joint = replace(belief, factors=(*belief.factors, *found.factors), start=found.estimate)
        # Test only real stops. Views from a folder have no time order, and may be taken in motion.
        stops = [scene for scene in scenes if scene.view.span_ns is not None]
        turned = turned_stops(stops, self._edges, belief, joint, self._lone_fits)
        if turned is None:
            return found
        names, turn_deg = turned.names, np.degrees(turned.turn_rad)
        if turned.are_last:
            warning = diagnostics.STOP_DISAGREES.filled(names[0], turn_deg)
            # The mountings before and after the turn then both lie within 2σ.
            found = replace(found, unmodelled_rad=turned.turn_rad / 2)
        else:
            warning = diagnostics.STOP_LEFT_OUT.filled(", ".join(names), turn_deg)
            found = self._solved([each for each in scenes if each.view.name not in names], belief)
            self._left_out = dict.fromkeys(names, warning)
        return replace(found, warnings=(*found.warnings, warning))

    def _solved(self, scenes: list[Scene], belief: Belief | None) -> StageResult:
        self._used, self._edges = [], None
        if belief is None:
            return StageResult(STAGE, advice=(diagnostics.NO_GUESS,))
        guess = belief.estimate
        mapped(lambda scene: scene.search_cloud(guess), scenes)
        for scene in scenes:
            scene.use_lens(belief.values[LENS])
        consensus = self._pair(scenes, widened(guess))
        fit = self._measure(scenes, consensus, belief)
        self._used = fit.matches if fit else []
        search = EdgeSearch(scenes, belief, self.settings.edge_sigma_px)
        if fit and search.refutes(fit):
            fit, self._used = None, []
        self._edges = search.solve(fit)
        if not (self._edges and self._edges.confirmed) and search.is_mirrored():
            self._used, self._edges = [], None
            return StageResult(STAGE, advice=(MIRRORED,))
        if self._edges is not None:
            return self._edge_result(scenes, self._edges)
        advice = diagnostics.advise(scenes, self._used, consensus.ambiguous)
        evidence = diagnostics.evidence(self.camera, scenes, fit)
        if fit is None:
            return StageResult(STAGE, advice=advice, evidence=evidence)
        warnings = (diagnostics.POOR_FIT,) * (fit.normalised_rms > POOR_RMS)
        return StageResult(STAGE, (fit.summary(),), advice, warnings, evidence)

    def _edge_result(self, scenes: list[Scene], edges: EdgeResult) -> StageResult:
        warnings = (diagnostics.POOR_FIT,) * (edges.fit.normalised_rms > POOR_RMS)
        evidence = edge_report.evidence(self.camera, scenes, edges)
        advice = edge_report.advise(scenes, edges)
        return StageResult(STAGE, (edges.summary(),), advice, warnings, evidence)

    def _used_in(self, view_name: str) -> list[Correspondence]:
        return [match for match in self._used if match.view == view_name]

    def _pair(self, scenes: list[Scene], guess: Estimate) -> Consensus:
        pairings = []
        for scene in scenes:
            name = scene.view.name
            pairings += scene.pairings(guess, self._clicks[name], self._cloud_clicks[name])
        return find_consensus(pairings, guess)

    def _measure(
        self, scenes: list[Scene], consensus: Consensus, belief: Belief
    ) -> CornerFit | None:
        """Fits the paired corners, then adds the others at the positions that this fit predicts."""
        edge_px = self.settings.edge_sigma_px
        found = [
            self._scenes[pairing.view].match_at_junction(pairing, consensus.estimate)
            for pairing in consensus.pairings
        ]
        fit = fit_corners(found, belief, {**belief.values, **consensus.estimate.values}, edge_px)
        if fit is None:
            return None
        paired = {match.corner for match in fit.matches}
        faint = [
            scene.match_where_expected(corner, fit.solution)
            for scene in scenes
            for corner in scene.corners
            if corner not in paired
        ]
        if any(faint):
            fit = fit_corners([*fit.matches, *faint], belief, fit.solution.values, edge_px) or fit
        return fit
