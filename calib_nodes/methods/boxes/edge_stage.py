"""Takes a rough guess to a fit on all edges: search, then match and solve in turn."""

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
from calib_nodes.rig.ego_motion import delay_errors
from calib_nodes.rig.estimate import TIME, Estimate
from calib_nodes.rig.keys import LENS, POSE
from calib_nodes.threads import mapped

# Even a confident guess is searched this widely: it may be less right than it thinks.
LEAST_UNCERTAINTY = Estimate.around(np.eye(4), sigma_deg=0.5, sigma_m=0.04)
# A knock turns a camera on its mount, and hardly shifts it.
KNOCK = Estimate.around(np.eye(4), sigma_deg=1.0, sigma_m=0.005)
# Logarithms of the odds against chance. A room's lines are parallel, and so less random than chance
# has them: flipped images of simulated offices reached 43, and mostly stayed under the first.
MIN_EVIDENCE, SURE_EVIDENCE = 15.0, 60.0
# Nothing confirms a lone box's match, so it may not give a claim to an angle either.
LONE_BOX_COVARIANCE = np.diag([np.radians(1.0) ** 2] * 3 + [0.0] * 3)
# In degrees and metres: the drive's height and tilt were then fitted to the wrong surfaces.
TURNED_OVER_SIGMAS = (1.5, 0.3)
MAX_ROUNDS, FOLDS = 6, 4
# Three edges always fit. These many leave as many again to test them.
MIN_EDGES = 6
EXPLAINED_SHARE = 2 / 3
# A fit that ends this far from where its edges were matched has left them behind.
STRAYED_CHI_SQUARE = 50.0


@dataclass(frozen=True, eq=False)
class EdgeResult:
    fit: EdgeFit
    outcomes: Mapping[CloudEdge, EdgeMatch | Omission]
    # False if the edges only follow one corner, which nothing else vouches for.
    confirmed: bool = True
    # The covariance of the pose that the fit knows nothing of: it took one answer of several.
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
        """Whether these leave the edges far worse off than another transform does.

        Several corners can be wrong together, where the same frame is printed on each box.
        """
        if not corners.lone and self._from_corners(corners) is not None:
            return False
        return self._free.evidence - self._near(corners).evidence > MIN_EVIDENCE

    def is_mirrored(self) -> bool:
        """A user's guess holds for the true image. A level drive turns the mirrored one over."""
        T = self._belief.estimate.T_target_source
        if is_upside_down(T):
            evidence = self._align(Estimate.around(T, *TURNED_OVER_SIGMAS), T[:3, 2]).evidence
        else:
            evidence = self._decoy_evidence
        return evidence > max(SURE_EVIDENCE, 2 * self._free.evidence)

    def solve(self, corners: CornerFit | None) -> EdgeResult | None:
        """None if nothing says which of the image's lines the edges are."""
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
        """Matched about the belief's answer, but free to turn from it as a knocked camera would.

        Among shelves, a wide search finds some other fit by chance. So it must do far better.
        """
        answer = self._belief.estimate
        near, wide = (
            self._align(replace(answer, covariance=answer.covariance + share * KNOCK.covariance))
            for share in (0.01, 1.0)
        )
        found = wide if wide.evidence - near.evidence > MIN_EVIDENCE else near
        return self._fit_aligned(found) if found.evidence > MIN_EVIDENCE else None

    def _with_the_rest(self, alone: EdgeResult) -> EdgeResult | None:
        """Matched and weighed again in one solve with the other stages, which can outvote an edge.

        None if those leave an axis open, or if their answer explains far fewer of the edges.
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
        if found.evidence <= MIN_EVIDENCE:
            return None
        if (result := self._fit_aligned(found)) is None:
            return None
        added_covariance = found.ambiguity + self._if_moving(result.fit)
        if decisive and found.evidence < SURE_EVIDENCE:
            added_covariance += self._scatter(result.fit.solution.values[POSE])
        return replace(result, confirmed=decisive, added_covariance=added_covariance)

    def _fit_aligned(self, found: Alignment) -> EdgeResult | None:
        matches = [match for scene in self._scenes for match in scene.match_aligned(found)]
        fit = self._fit(matches, {**self._belief.values, POSE: found.T_camera_lidar})
        return None if fit is None else self._refine(fit.solution, fit.offsets_px)

    def _scatter(self, T: Array) -> Array:
        """The second moment of the answers that are found with some of the edges left out.

        Among cars and pipes, many of the cloud's edges are no lines, and yet each finds one. The
        search then ends wherever its first few matches lead it.
        """
        guess, gaps = widened(self._belief.estimate), []
        edges_in_view = [each for scene in self._scenes for each in scene.edges_in_view(guess)]
        # An edge that several views show goes from all of them.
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
    def _decoy_evidence(self) -> float:
        return self._align(widened(self._belief.estimate), np.eye(3)[0]).evidence

    def _is_decisive(self) -> bool:
        """In doubt, the mirrored images serve as a decoy: they show what chance gives here."""
        evidence = self._free.evidence
        if MIN_EVIDENCE < evidence < SURE_EVIDENCE:
            evidence -= max(self._decoy_evidence, 0.0)
        return evidence > MIN_EVIDENCE

    def _align(self, guess: Estimate, mirror_normal: Array | None = None) -> Alignment:
        edges_in_view = []
        for scene in self._scenes:
            own = scene.edges_in_view(guess)
            if own and mirror_normal is not None:
                segments = own[0].segments.mirrored(mirror_normal)
                own = [replace(in_view, segments=segments) for in_view in own]
            edges_in_view += own
        return align(edges_in_view, guess, self._belief.solution.sigmas(LENS)[0])

    def _if_moving(self, fit: EdgeFit) -> Array:
        """A far scene may be seen from a moving vehicle, where a delay passes for an offset."""
        scene, ranges_m = self._scenes[0], [match.cloud.range_m for match in fit.offsets_px]
        if scene.view.span_ns is not None or np.median(ranges_m) < scene.corner_range_m:
            return np.zeros((TIME, TIME))
        errors = delay_errors(fit.solution.values[POSE], float(np.median(ranges_m)))
        return errors @ errors.T

    def _refine(
        self,
        solution: Solution,
        known: Collection[EdgeMatch],
        trusted: Sequence[EdgeMatch] = (),
        is_joint: bool = False,
    ) -> EdgeResult | None:
        """Where the estimate is too loose to find an edge again, its `known` match stands.

        A `trusted` one stands always.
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
