"""Finds one whole box in an image, as the pose at which line segments best cover its wireframe.

Print on a box also gives lines parallel to its edges. But only the true pose matches all the edges
over their full length.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.features.boxes import Box, BoxEdge
from calib_nodes.features.image_edges import MAX_FLIPS, Edge
from calib_nodes.features.segments import Segments
from calib_nodes.geometry.poses import (
    difference,
    dots,
    invert,
    lengths,
    perturb,
    perturbation_jacobian,
    pose,
    transform,
    unit,
)
from calib_nodes.methods.boxes.junctions import Expectation, Junction, find_junctions, turn_to_fit
from calib_nodes.rig.estimate import TIME, Estimate

SHARES = np.linspace(0.08, 0.92, 10)
DISTANCE_FACTORS, STARTS_A_JUNCTION = np.geomspace(0.6, 1.9, 15), 3
# Over `ROUNDS` iterations, the matching gate shrinks from `WIDEST_GATE` times the box's angular
# size to `GATE_PX`, the expected disagreement between the two sensors' edges.
WIDEST_GATE, GATE_PX, ROUNDS = 0.06, 2.5, 6
ALIGNED_RAD = np.radians(12.0)
# Any three edges can be fitted exactly, so three more are needed to verify the pose.
MIN_EDGES, MIN_EDGE_COVER = 6, 0.3
# A wireframe placed on another object, or on the box's own print, is about half covered.
MIN_COVER, RIVAL_SHARE = 0.6, 0.85
# Two poses count as the same if every corner agrees within this fraction of the box's size.
SAME_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class BoxMatch:
    T_camera_lidar: Array
    # The fraction of the wireframe's length that lies on segments.
    cover: float
    lines: dict[BoxEdge, Edge]


def find_box(
    box: Box, segments: Segments, expected: Expectation, guess: Estimate
) -> BoxMatch | None:
    """`expected` predicts the box's nearest corner. Returns None unless one pose clearly wins."""
    size_rad = float(np.linalg.norm(box.cuboid.sides_m) / np.linalg.norm(expected.vertex))
    found = []
    for junction in find_junctions(segments, expected, np.zeros((0, 3))):
        near = segments.near(junction.ray, 2 * size_rad)
        starts = sorted(
            _poses(junction, expected, guess.T_target_source),
            key=lambda T: -_Cover.of(box, near, T, WIDEST_GATE * size_rad).share,
        )
        found += [_fitted(box, near, T, size_rad, guess) for T in starts[:STARTS_A_JUNCTION]]
    best = max(found, key=lambda match: match.cover, default=None)
    if best is None or best.cover < MIN_COVER or len(best.lines) < MIN_EDGES:
        return None
    rivals = [match for match in found if _gap_rad(box, match, best) > SAME_SHARE * size_rad]
    return None if any(match.cover > RIVAL_SHARE * best.cover for match in rivals) else best


def _gap_rad(box: Box, one: BoxMatch, other: BoxMatch) -> float:
    ends = np.vstack([edge.ends for edge in box.edges])
    first, second = (unit(transform(match.T_camera_lidar, ends)) for match in (one, other))
    return float(lengths(first - second).max())


def _poses(junction: Junction, expected: Expectation, T_guess: Array) -> Iterator[Array]:
    turn = turn_to_fit(junction, expected)
    vertex = turn @ (expected.vertex - T_guess[:3, 3])
    for distance_m in DISTANCE_FACTORS * np.linalg.norm(expected.vertex):
        yield pose(turn @ T_guess[:3, :3], junction.ray * distance_m - vertex)


@dataclass(frozen=True, eq=False)
class _Cover:
    edges: list[BoxEdge]
    # Over (edges, samples): the points sampled along each edge, their rays, the index of the
    # nearest parallel segment, and whether that segment is within the gate.
    points: Array
    rays: Array
    segment: Array
    met: Array

    @classmethod
    def of(cls, box: Box, segments: Segments, T: Array, gate_rad: float) -> "_Cover":
        edges = box.seen_from(invert(T)[:3, 3])
        ends = np.array([edge.ends for edge in edges]).reshape(-1, 2, 3)
        points = np.column_stack([1 - SHARES, SHARES]) @ ends
        rays = unit(transform(T, points))
        aligned = np.abs(unit(rays[:, -1] - rays[:, 0]) @ segments.normals.T) < ALIGNED_RAD
        along = rays @ np.cross(segments.normals, segments.starts).T
        beside = aligned[:, None] & (along > 0) & (along < segments.lengths)
        gaps_rad = np.where(beside, np.abs(rays @ segments.normals.T), np.inf)
        segment, met = gaps_rad.argmin(axis=2), gaps_rad.min(axis=2) < gate_rad
        # The detector orients each segment by which side is brighter. An edge whose polarity flips
        # often lies on a pattern, and is not counted.
        polarities = dots(segments.normals[segment], np.cross(rays[:, :1], rays[:, -1:])) > 0
        flips = [
            np.count_nonzero(np.diff(own[on])) for own, on in zip(polarities, met, strict=True)
        ]
        return cls(edges, points, rays, segment, met & (np.array(flips) < MAX_FLIPS)[:, None])

    @property
    def share(self) -> float:
        spans = lengths(self.rays[:, -1] - self.rays[:, 0])
        return float(self.met.mean(axis=1) @ spans / max(spans.sum(), 1e-9))


def _fitted(box: Box, segments: Segments, T: Array, size_rad: float, guess: Estimate) -> BoxMatch:
    """Refines the pose by point-to-line ICP. The guess is a prior for the unconstrained axes."""
    prior, last_rad = np.linalg.inv(guess.covariance[:TIME, :TIME]), GATE_PX * segments.pixel_rad
    for gate_rad in np.geomspace(max(WIDEST_GATE * size_rad, last_rad), last_rad, ROUNDS):
        cover = _Cover.of(box, segments, T, gate_rad)
        points, normals = cover.points[cover.met], segments.normals[cover.segment[cover.met]]
        seen = transform(T, points)
        across = normals / (gate_rad * lengths(seen))[:, None]
        J = np.einsum("ni,nij->nj", across, perturbation_jacobian(T, points))
        gradient = J.T @ dots(across, seen) + prior @ difference(T, guess.T_target_source)
        T = perturb(T, -np.linalg.solve(J.T @ J + prior, gradient))
    cover = _Cover.of(box, segments, T, last_rad)
    lines = {
        edge: _line(rays[met], segments.normals[segment[met]], segments.pixel_rad)
        for edge, rays, segment, met in zip(
            cover.edges, cover.rays, cover.segment, cover.met, strict=True
        )
        if met.mean() >= MIN_EDGE_COVER
    }
    return BoxMatch(T, cover.share, lines)


def _line(rays: Array, normals: Array, pixel_rad: float) -> Edge:
    """Fits a line to the rays, after projecting each onto its matched segment's plane."""
    rays = unit(rays - normals * dots(rays, normals)[:, None])
    normal, ends = np.linalg.eigh(rays.T @ rays)[1][:, 0], rays[[0, -1]]
    ends = unit(ends - np.outer(ends @ normal, normal))
    return Edge(ends, (pixel_rad / 2) ** 2 * np.eye(2), len(rays) / len(SHARES))
