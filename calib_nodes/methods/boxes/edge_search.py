"""Finds the transform under which the cloud's edges fall on the image's segments.

Hypotheses grow edge by edge, as in multiple hypothesis tracking (Reid 1979). Each is a Kalman
filter on the pose and the focal length, scored by how much likelier its matches are than chance.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from scipy.special import logsumexp, softmax

from calib_nodes.arrays import Array
from calib_nodes.features.cloud_edges import CloudEdge, same_edges
from calib_nodes.features.segments import Segments
from calib_nodes.geometry.poses import (
    difference,
    dots,
    lengths,
    perturbation_jacobian,
    pose,
    rotation_matrix,
    transform,
    unit,
)
from calib_nodes.rig.estimate import TIME, Estimate

UNSEEN = -1
# Each hypothesis estimates the fraction of edges that appear as a segment. The prior is
# `SEEN_SHARE`, with the weight of `PRIOR_EDGES` edges.
SEEN_SHARE, PRIOR_EDGES = 0.5, 4
SEGMENT_SIGMA_PX, MIN_COVER = 1.0, 0.35
# A χ² with two degrees of freedom exceeds this once in 400 times.
GATE_CHI_SQUARE = 12.0
# A hypothesis is dropped once the best is a million times as likely.
MAX_EDGES, MAX_HYPOTHESES, KEPT_NATS = 60, 1500, 14.0
# Two hypotheses count as the same pose if their squared Mahalanobis distance is below this.
SAME_CHI_SQUARE = 15.0
# An object's sides are parallel, so wrong matches come in pairs. When rival poses are weighted,
# their log odds are divided by this.
ALIKE_EDGES = 2


@dataclass(frozen=True, eq=False)
class EdgeInView:
    """One of the cloud's edges, and the segments of its view's image."""

    edge: CloudEdge
    segments: Segments


@dataclass(frozen=True)
class Alignment:
    T_camera_lidar: Array
    # For each matched edge, the normal of the plane through the camera and its segment.
    lines: dict[CloudEdge, Array]
    # The log odds that the matches are real and not chance, summed over all hypotheses.
    log_odds: float
    # (6, 6): the weighted second moment of the rival hypotheses' poses about the best one.
    ambiguity: Array


@dataclass(frozen=True, eq=False)
class _Hypotheses:
    R: Array
    t: Array
    focal: Array
    covariance: Array
    # For each edge so far, its segment or UNSEEN.
    segments: Array
    score: Array

    def select(self, keep: Array) -> "_Hypotheses":
        return _Hypotheses(*(getattr(self, field.name)[keep] for field in fields(self)))

    def seen(self, ends: Array) -> tuple[Array, Array]:
        """An edge's ends (n, 2, 3) under each hypothesis: rotated only, and fully transformed into
        the camera's frame with the focal correction applied."""
        turned = ends @ self.R.swapaxes(1, 2)
        return turned, (turned + self.t[:, None]) * (1 + self.focal[:, None, None] * [1, 1, 0])


def align(edges_in_view: Sequence[EdgeInView], guess: Estimate, focal_sigma: float) -> Alignment:
    T, covariance = guess.T_target_source, np.diag([0.0] * TIME + [focal_sigma**2])
    covariance[:TIME, :TIME] = guess.covariance[:TIME, :TIME]
    none, order = np.zeros((1, 0), int), _in_order(edges_in_view, guess) if edges_in_view else []
    held = _Hypotheses(
        T[None, :3, :3], T[None, :3, 3], np.zeros(1), covariance[None], none, np.zeros(1)
    )
    for in_view in order:
        held = _extended(held, in_view)
    held = held.select(np.argsort(-held.score))
    poses, covariances = pose(held.R, held.t), held.covariance[:, :TIME, :TIME]
    gaps = np.array([difference(other, poses[0]) for other in poses])
    scaled = np.linalg.solve(covariances + covariances[0], gaps[..., None])[..., 0]
    weights = softmax(held.score / ALIKE_EDGES) * (dots(gaps, scaled) > SAME_CHI_SQUARE)
    lines = {
        in_view.edge: in_view.segments.normals[segment]
        for in_view, segment in zip(order, held.segments[0], strict=True)
        if segment != UNSEEN
    }
    return Alignment(poses[0], lines, float(logsumexp(held.score)), gaps.T * weights @ gaps)


def _in_order(edges_in_view: Sequence[EdgeInView], guess: Estimate) -> list[EdgeInView]:
    """Orders the edges greedily: next is the one least likely to match by chance, given the
    covariance that the earlier edges would leave."""
    T, covariance = guess.T_target_source, guess.covariance[:TIME, :TIME]
    ends = np.array([each.edge.ends for each in edges_in_view]).reshape(-1, 2, 3)
    seen = transform(T, ends)
    across = unit(np.cross(seen[:, 0], seen[:, 1]))[:, None] / lengths(seen)[..., None]
    J = np.einsum("nei,neij->nej", across, perturbation_jacobian(T, ends))
    noise = np.array(
        [_noise(s, a[None] @ T[:3, :3])[0] for s, a in zip(edges_in_view, across, strict=True)]
    )
    spans = np.array([each.edge.span_rad for each in edges_in_view])
    same = same_edges([each.edge for each in edges_in_view])
    order, left = list[EdgeInView](), np.ones(len(edges_in_view), bool)
    while left.any() and len(order) < MAX_EDGES:
        innovation = J @ covariance @ J.swapaxes(1, 2) + noise
        # Prefer a small search area, low noise, and a long edge, which has fewer rival segments.
        room = (np.linalg.det(innovation) * np.linalg.det(noise)) ** 0.25 / spans**2
        best = int(np.where(left, room, np.inf).argmin())
        gain = covariance @ J[best].T @ np.linalg.inv(innovation[best])
        covariance = covariance - SEEN_SHARE * gain @ J[best] @ covariance
        order.append(edges_in_view[best])
        left &= ~same[best]
    return order


def _noise(in_view: EdgeInView, across_lidar: Array) -> Array:
    """(n, 2, 2): the covariance in rad² of the two ends' angles across the line.

    `across_lidar` (n, 2, 3) is each angle's derivative with respect to its lidar-frame point.
    """
    effects = np.einsum("nei,eik->nek", across_lidar, in_view.edge.rough_errors)
    line_rad = SEGMENT_SIGMA_PX * in_view.segments.pixel_rad
    return effects @ effects.swapaxes(1, 2) + line_rad**2 * np.eye(2)


def _linearized(
    held: _Hypotheses, in_view: EdgeInView, normals: Array
) -> tuple[Array, Array, Array]:
    """The ends' angles from each hypothesis's line, their Jacobian, and their covariance."""
    turned, seen = held.seen(in_view.edge.ends)
    across = normals[:, None] / lengths(seen)[..., None]
    by_focal = dots(across[..., :2], seen[..., :2])[..., None]
    jacobian = np.dstack([np.cross(turned, across), across, by_focal])
    return dots(across, seen), jacobian, _noise(in_view, across @ held.R)


def _extended(held: _Hypotheses, in_view: EdgeInView) -> _Hypotheses:
    """Branches each hypothesis into "edge unseen" and one child per candidate segment; prunes."""
    parent, segment, gain = _candidates(held, in_view)
    count = (held.segments != UNSEEN).sum(axis=1) + SEEN_SHARE * PRIOR_EDGES
    share = count / (held.segments.shape[1] + PRIOR_EDGES)
    scores = np.append(held.score + np.log(1 - share), (held.score + np.log(share))[parent] + gain)
    kept = np.argsort(-scores)[:MAX_HYPOTHESES]
    kept = kept[scores[kept] > scores.max() - KEPT_NATS]
    unseen, matched = kept[kept < len(held.score)], kept[kept >= len(held.score)] - len(held.score)
    updated = _updated(
        held.select(parent[matched]), in_view, in_view.segments.normals[segment[matched]]
    )
    parts = [
        [getattr(each, f.name) for each in (held.select(unseen), updated)]
        for f in fields(held)[:-1]
    ]
    R, t, focal, covariance, earlier = map(np.concatenate, parts)
    segments = np.column_stack([earlier, np.append(np.full(len(unseen), UNSEEN), segment[matched])])
    scores = scores[np.append(unseen, matched + len(held.score))]
    return _Hypotheses(R, t, focal, covariance, segments, scores)


def _candidates(held: _Hypotheses, in_view: EdgeInView) -> tuple[Array, Array, Array]:
    """The gated matches: hypothesis indices, segment indices, and log likelihood ratios."""
    segments, rays = in_view.segments, unit(held.seen(in_view.edge.ends)[1])
    normals = unit(np.cross(rays[:, 0], rays[:, 1]))
    _, J, noise = _linearized(held, in_view, normals)
    innovation = J @ held.covariance @ J.swapaxes(1, 2) + noise
    spans = lengths(rays[:, 1] - rays[:, 0])
    long = np.flatnonzero(segments.lengths > MIN_COVER * in_view.edge.span_rad)
    # One end's χ² is a lower bound on that of both ends, and already rules out most pairs.
    gaps = rays[:, 0] @ segments.normals[long].T
    parent, column = np.nonzero(np.square(gaps, out=gaps) < GATE_CHI_SQUARE * innovation[:, 0, :1])
    first, second = (dots(rays[parent, end], segments.normals[long[column]]) for end in range(2))
    a, b, c = (innovation[parent, row, col] for row, col in ((0, 0), (0, 1), (1, 1)))
    determinant = a * c - b * b
    chi_square = (c * first**2 - 2 * b * first * second + a * second**2) / determinant
    gated = chi_square < GATE_CHI_SQUARE
    parent, column, segment = parent[gated], column[gated], long[column[gated]]

    # The segment must also overlap the edge lengthwise, within the hypothesis's uncertainty.
    ways = unit(rays[:, 1] - rays[:, 0])
    J_along = _linearized(held, in_view, ways)[1].mean(axis=1)
    slack = np.sqrt(np.einsum("ni,nij,nj->n", J_along, held.covariance, J_along))[parent]
    middles, length, span = (
        unit(segments.starts + segments.ends)[segment],
        segments.lengths[segment],
        spans[parent],
    )
    free = (length + span) / 2 - MIN_COVER * span
    spread = np.hypot(slack, free / 2)
    apart = dots(middles, ways[parent]) / spread
    ahead = dots(middles, rays[parent, 0]) > 0
    # A chance segment is anywhere along the line, but a true match is near the edge's middle.
    place = -np.maximum(apart**2 - 1, 0) / 2 - np.log(2.5 * spread)
    density = segments.density(long)[column] / span
    gain = place - np.log(2 * np.pi * np.sqrt(determinant[gated]) * density) - chi_square[gated] / 2
    good = ahead & (np.abs(apart) < 3)
    return parent[good], segment[good], gain[good]


def _updated(held: _Hypotheses, in_view: EdgeInView, normals: Array) -> _Hypotheses:
    if not len(normals):
        return held
    residuals, J, noise = _linearized(held, in_view, normals)
    shared = held.covariance @ J.swapaxes(1, 2)
    gain = shared @ np.linalg.inv(J @ shared + noise)
    step = -(gain @ residuals[..., None])[..., 0]
    # The update is linear in the rotation, so add the second-order term θ²/2 as process noise.
    curvature = (lengths(step[:, :3]) ** 2 / 2)[:, None, None] ** 2 * np.diag([1.0] * 6 + [0.0])
    return _Hypotheses(
        rotation_matrix(step[:, :3]) @ held.R,
        held.t + step[:, 3:TIME],
        held.focal + step[:, TIME],
        held.covariance - gain @ shared.swapaxes(1, 2) + curvature,
        held.segments,
        held.score,
    )
