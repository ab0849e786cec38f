"""Goes from a rough guess to a fit on all edges: search first, then match and solve in turn."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from itertools import compress

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.estimation.problem import Solution
from calib_nodes.estimation.variables import Values
from calib_nodes.features.cloud_edges import CloudEdge, same_edges
from calib_nodes.geometry.poses import difference
from calib_nodes.methods.boxes.corner_fit import CornerFit, unconfirmed
from calib_nodes.methods.boxes.edge_factor import EdgeMatch
from calib_nodes.methods.boxes.edge_fit import EdgeFit, fit_edges
from calib_nodes.methods.boxes.edge_matching import SHARES, Omission, Prediction
from calib_nodes.methods.boxes.edge_search import Alignment, align
from calib_nodes.methods.boxes.scene import Scene
from calib_nodes.methods.mirroring import is_upside_down
from calib_nodes.rig.belief import Belief
from calib_nodes.rig.estimate import TIME, Estimate
from calib_nodes.rig.keys import LENS, POSE
from calib_nodes.threads import mapped

# This is added to every guess's covariance before a search, since a guess may be overconfident.
LEAST_UNCERTAINTY = Estimate.around(np.eye(4), sigma_deg=0.5, sigma_m=0.04)
# A knock rotates a camera on its mount, but hardly translates it.
KNOCK = Estimate.around(np.eye(4), sigma_deg=1.0, sigma_m=0.005)
# Thresholds on the log odds against chance. A room's lines are parallel, so chance matches score
# higher than the model predicts: mirrored images of simulated offices reach 43, though most stay
# below `MIN_LOG_ODDS`.
MIN_LOG_ODDS, SURE_LOG_ODDS = 15.0, 60.0
# Nothing confirms a single box's match, so this keeps its angles from counting as determined.
LONE_BOX_COVARIANCE = np.diag([np.radians(1.0) ** 2] * 3 + [0.0] * 3)
# The search's σ, in degrees and metres, if the camera seems upside down. With a mirrored image, the
# drive's height and tilt were fitted to the wrong surfaces.
TURNED_OVER_SIGMAS = (1.5, 0.3)
MAX_ROUNDS, FOLDS = 6, 4
# Any three edges can be fitted exactly, so three more are needed to verify the pose.
MIN_EDGES = 6
EXPLAINED_SHARE = 2 / 3
# A fit is rejected if its squared Mahalanobis distance from its starting pose exceeds this.
STRAYED_CHI_SQUARE = 50.0


@dataclass(frozen=True, eq=False)
class EdgeResult:
    fit: EdgeFit
    outcomes: Mapping[CloudEdge, EdgeMatch | Omission]
    # False if the matches rest on a single corner or box, which nothing else confirms.
    confirmed: bool = True
    # Pose covariance that the fit does not include, as from choosing one of several possible poses.
    added_covariance: Array = field(default_factory=lambda: np.zeros((TIME, TIME)))

    def summary(self) -> LinearFactor:
        factor, (variances, axes) = self.fit.summary(), np.linalg.eigh(self.added_covariance)
        factor = factor.with_error(factor.jacobians[POSE] @ axes * np.sqrt(variances.clip(0)))
        return factor if self.confirmed else unconfirmed(factor)


def widened(guess: Estimate) -> Estimate:
    return replace(guess, covariance=guess.covariance + LEAST_UNCERTAINTY.covariance)


class EdgeSearch:
    def __init__(self, scenes: Sequence[Scene], belief: Belief, edge_px: float) -> None:
        self._scenes, self._belief, self._edge_px = scenes, belief, edge_px
        self._near = cache(lambda corner: self._align(Estimate.of(corner.solution)))
        self._from_corners = cache(lambda corners: self._refine(corners.solution, ()))

    def refutes(self, corners: CornerFit) -> bool:
        """Whether the edges support another transform far better than the one from `corners`.

        Several corners can be wrong in the same way, as when each box has the same frame printed on
        it.
        """
        if not corners.lone and self._from_corners(corners) is not None:
            return False
        return self._free.log_odds - self._near(corners).log_odds > MIN_LOG_ODDS

    def is_mirrored(self) -> bool:
        """Whether the edges match the mirrored images far better than the images as given.

        A user's guess holds for the true image, so the image is mirrored left to right. A level
        drive instead fits a mirrored image with the camera upside down, so the mirror is then the
        plane perpendicular to the lidar's z.
        """
        T = self._belief.estimate.T_target_source
        if is_upside_down(T):
            log_odds = self._align(Estimate.around(T, *TURNED_OVER_SIGMAS), T[:3, 2]).log_odds
        else:
            log_odds = self._decoy_log_odds
        return log_odds > max(SURE_LOG_ODDS, 2 * self._free.log_odds)

    def solve(self, corners: CornerFit | None) -> EdgeResult | None:
        """Returns None if the cloud's edges cannot be associated with the image's lines."""
        if corners and not corners.lone:
            found = self._from_corners(corners)
        else:
            found = self._from_alignment(corners) or self._from_one_box()
        if found is None or not found.confirmed:
            return found
        solution, before = found.fit.solution, [scene.edges for scene in self._scenes]
        is_new = any(mapped(lambda s: s.search_as_seen_from(solution.values[POSE]), self._scenes))
        if together := self._with_the_rest(found):
            return together
        if not is_new:
            return found
        if again := self._refine(solution, ()):
            return replace(again, added_covariance=found.added_covariance)
        for scene, edges in zip(self._scenes, before, strict=True):
            scene.edges = edges
        return found

    def if_turned(self) -> EdgeResult | None:
        """Matches the edges near the belief's pose, allowing the rotation of a knocked camera.

        Among shelves, a wide search finds some other fit by chance. So its result is used only if
        it scores far better than a narrow search.
        """
        answer = self._belief.estimate
        near, wide = (
            self._align(replace(answer, covariance=answer.covariance + share * KNOCK.covariance))
            for share in (0.01, 1.0)
        )
        found = wide if wide.log_odds - near.log_odds > MIN_LOG_ODDS else near
        if found.log_odds <= MIN_LOG_ODDS:
            return None
        # With a free translation too, a stop's few edges could wander onto other lines.
        turning = self._belief.loosened(KNOCK.sigmas[:TIME] * [1, 1, 1, 0, 0, 0])
        return EdgeSearch(self._scenes, turning, self._edge_px)._fit_aligned(found, is_joint=True)

    def _with_the_rest(self, alone: EdgeResult) -> EdgeResult | None:
        """Matches and solves again jointly with the other stages, which can outvote a wrong edge.

        Returns None if those stages leave an axis uncertain, or if the joint fit has far fewer
        inliers.
        """
        if (self._belief.estimate.sigmas > LEAST_UNCERTAINTY.sigmas)[:TIME].any():
            return None
        found = self._refine(self._belief.solution, (), is_joint=True)
        explains = found and len(found.fit.offsets_px) > EXPLAINED_SHARE * len(alone.fit.offsets_px)
        return found if explains else None

    def _from_alignment(self, corners: CornerFit | None) -> EdgeResult | None:
        decisive = self._is_decisive()
        if not decisive and corners is None:
            return None
        found = self._free if decisive else self._near(corners)
        if found.log_odds <= MIN_LOG_ODDS:
            return None
        if (result := self._fit_aligned(found)) is None:
            return None
        if self._is_distant_scene(result.fit):
            return None
        added_covariance = found.ambiguity
        if decisive and found.log_odds < SURE_LOG_ODDS:
            added_covariance = added_covariance + self._scatter(result.fit.solution.values[POSE])
        return replace(result, confirmed=decisive, added_covariance=added_covariance)

    def _fit_aligned(self, found: Alignment, is_joint: bool = False) -> EdgeResult | None:
        matches = [match for scene in self._scenes for match in scene.match_aligned(found)]
        fit = self._fit(matches, {**self._belief.values, POSE: found.T_camera_lidar}, is_joint)
        return None if fit is None else self._refine(fit.solution, fit.offsets_px, (), is_joint)

    def _scatter(self, T: Array) -> Array:
        """The second moment about `T` of the poses found with each fold of the edges left out.

        Among cars and pipes, many cloud edges have no true image line, yet each finds a match. The
        search's result then depends on its first few matches.
        """
        guess, gaps = widened(self._belief.estimate), []
        edges_in_view = [each for scene in self._scenes for each in scene.edges_in_view(guess)]
        # An edge that is seen in several views is left out of all of them together.
        folds = same_edges([each.edge for each in edges_in_view]).argmax(axis=1) % FOLDS
        for fold in range(FOLDS):
            kept = list(compress(edges_in_view, folds != fold))
            found = align(kept, guess, self._belief.solution.sigmas(LENS)[0])
            result = self._fit_aligned(found)
            end = result.fit.solution.values[POSE] if result else found.T_camera_lidar
            gaps.append(difference(end, T))
        return np.transpose(gaps) @ gaps / FOLDS

    def _from_one_box(self) -> EdgeResult | None:
        guess = widened(self._belief.estimate)
        boxes = [(scene, box) for scene in self._scenes for box in scene.match_boxes(guess)]
        if not boxes:
            return None
        scene, box = max(boxes, key=lambda pair: pair[1].cover)
        matches = [
            EdgeMatch(scene.view.name, edge, line, scene.lens, SHARES[[0, -1]])
            for edge, line in box.lines.items()
        ]
        if (fit := self._fit(matches, {**self._belief.values, POSE: box.T_camera_lidar})) is None:
            return None
        for scene in self._scenes:
            scene.take_boxes_whole(box.T_camera_lidar)
        result = self._refine(fit.solution, fit.offsets_px, trusted=matches)
        return result and replace(result, confirmed=False, added_covariance=LONE_BOX_COVARIANCE)

    @cached_property
    def _free(self) -> Alignment:
        return self._align(widened(self._belief.estimate))

    @cached_property
    def _decoy_log_odds(self) -> float:
        return self._align(widened(self._belief.estimate), np.eye(3)[0]).log_odds

    def _is_decisive(self) -> bool:
        """Whether the search beats chance. A modest score is first reduced by the score on mirrored
        images, which measures what chance gives in this scene."""
        log_odds = self._free.log_odds
        if MIN_LOG_ODDS < log_odds < SURE_LOG_ODDS:
            log_odds -= max(self._decoy_log_odds, 0.0)
        return log_odds > MIN_LOG_ODDS

    def _align(self, guess: Estimate, mirror_normal: Array | None = None) -> Alignment:
        edges_in_view = []
        for scene in self._scenes:
            own = scene.edges_in_view(guess)
            if own and mirror_normal is not None:
                segments = own[0].segments.mirrored(mirror_normal)
                own = [replace(in_view, segments=segments) for in_view in own]
            edges_in_view += own
        return align(edges_in_view, guess, self._belief.solution.sigmas(LENS)[0])

    def _is_distant_scene(self, fit: EdgeFit) -> bool:
        """Whether these are pairs of files, and most edges lie beyond where boxes are sought.

        Such a sweep may have been taken in motion, which only the natural scene's stage models.
        """
        scene, ranges_m = self._scenes[0], [match.cloud.range_m for match in fit.offsets_px]
        return scene.view.span_ns is None and bool(np.median(ranges_m) >= scene.corner_range_m)

    def _refine(
        self,
        solution: Solution,
        known: Collection[EdgeMatch],
        trusted: Sequence[EdgeMatch] = (),
        is_joint: bool = False,
    ) -> EdgeResult | None:
        """Matches and solves in turn until the pose settles.

        A `known` match is kept if the estimate is too uncertain to find its edge again. A `trusted`
        match is always kept.
        """
        start = Estimate.of(solution)
        for rounds in range(MAX_ROUNDS):
            covariance = solution.covariance(POSE, LENS)
            expected = Prediction.of(self._scenes[0].camera, solution.values, covariance)
            outcomes = {k: v for s in self._scenes for k, v in s.match_edges(expected).items()}
            outcomes |= {m.cloud: m for m in known if outcomes[m.cloud] == "too loosely placed"}
            outcomes |= {match.cloud: match for match in trusted}
            matches = [found for found in outcomes.values() if isinstance(found, EdgeMatch)]
            if (fit := self._fit(matches, solution.values, is_joint)) is None:
                return None
            step = difference(fit.solution.values[POSE], solution.values[POSE])
            solution, known = fit.solution, fit.offsets_px
            if rounds and np.all(np.abs(step) < solution.sigmas(POSE)):
                break
        end = Estimate.of(solution)
        moved, spread = end.minus(start)[:TIME], widened(start).covariance + end.covariance
        strayed = moved @ np.linalg.solve(spread[:TIME, :TIME], moved) > STRAYED_CHI_SQUARE
        return EdgeResult(fit, outcomes) if fit and solution.converged and not strayed else None

    def _fit(
        self, matches: Sequence[EdgeMatch], start: Values, is_joint: bool = False
    ) -> EdgeFit | None:
        if len(matches) < MIN_EDGES:
            return None
        others = (
            self._belief if is_joint else self._belief.loosened(LEAST_UNCERTAINTY.sigmas[:TIME])
        )
        fit = fit_edges(matches, self._scenes[0].camera, others, start, self._edge_px)
        return fit if len(fit.offsets_px) >= MIN_EDGES else None
