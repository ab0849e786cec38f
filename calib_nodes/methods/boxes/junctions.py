"""Finds the places in an image where line segments meet as a given trihedron's edges would."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.features.segments import Segments
from calib_nodes.geometry.poses import perturbation_jacobian, rotation_matrix, transform, unit
from calib_nodes.rig.estimate import TIME, Estimate

# The true vertex lies outside so wide an ellipse once in 3000 times.
SEARCH_SIGMAS = 4.0
LEAST_SEARCH_RAD = np.radians(0.7)
TURN_RANGE_RAD = (np.radians(3.0), np.radians(25.0))
SHORTEST_SEGMENT = 0.12
MAX_SEGMENTS_AN_EDGE = 150
MAX_VERTICES = 300
COLLINEAR_PX = 2.0
CLICK_PX = 10.0
SAME_JUNCTION_PX = 4.0
MIN_COVERAGE = 0.3
MAX_JUNCTIONS = 8
CLICK_BONUS = 2.0
# Positions as fractions of an edge's length from the vertex: where a segment should be seen, and
# where it must not continue behind the vertex.
AHEAD = np.linspace(0.05, 0.95, 12)
BEHIND = np.linspace(-0.4, -0.15, 4)
# If the guess's rotation is more uncertain than this, so are the edges' lengths in the image.
ROUGH_TURN_RAD = np.radians(15.0)
DISTANCE_FACTORS = np.geomspace(0.7, 1.9, 9)


@dataclass(frozen=True, eq=False)
class Expectation:
    """A trihedron predicted in the camera's frame from the current guess, with its uncertainty."""

    vertex: Array
    edges: Array
    lengths_m: Array
    # (3, 3): the search ellipse, as the covariance of the vertex's ray scaled to `SEARCH_SIGMAS`.
    search: Array
    turn_rad: Array

    @classmethod
    def of(
        cls, vertex: Array, edges: Array, lengths_m: Array, sigmas_rad: Array, guess: Estimate
    ) -> "Expectation":
        """Predicts a corner given in the lidar's frame. `sigmas_rad` are its edges' angular σ."""
        T = guess.T_target_source
        seen = transform(T, vertex)
        across = (np.eye(3) - np.outer(unit(seen), unit(seen))) / np.linalg.norm(seen)
        J = SEARCH_SIGMAS * across @ perturbation_jacobian(T, vertex)
        search = J @ guess.covariance[:TIME, :TIME] @ J.T + LEAST_SEARCH_RAD**2 * np.eye(3)
        turn_rad = np.clip(3 * np.hypot(guess.sigmas[:3].max(), sigmas_rad), *TURN_RANGE_RAD)
        return cls(seen, edges @ T[:3, :3].T, lengths_m, search, turn_rad)

    def reaches(self, rays: Array, slack_rad: float) -> Array:
        ahead = unit(self.vertex)
        gaps = rays - np.outer(rays @ ahead, ahead)
        inverse = np.linalg.inv(self.search + slack_rad**2 * np.eye(3))
        return (np.einsum("ni,ni->n", gaps @ inverse, gaps) < 1) & (rays @ ahead > 0)

    def spans_rad(self, rays: Array, edge: int) -> Array:
        """The angle that an edge would span in the image, with the vertex on each of `rays`."""
        tips = rays * np.linalg.norm(self.vertex) + self.lengths_m[edge] * self.edges[edge]
        return np.linalg.norm(unit(tips) - rays, axis=-1)

    @cached_property
    def own_spans_rad(self) -> list[float]:
        """The angle that each edge spans with the vertex at its predicted position."""
        return [float(self.spans_rad(unit(self.vertex), edge)) for edge in range(3)]


@dataclass(frozen=True, eq=False)
class Junction:
    ray: Array
    # By edge, the normal of the plane through the camera and the line. An unseen edge is absent.
    normals: dict[int, Array]
    # Roughly the sum over the edges of the fraction of each that is seen.
    score: float
    # The vertex's distance from the camera, from the edges' apparent lengths. It is set only if the
    # guess is rough.
    distance_m: float | None = None


@dataclass(frozen=True, eq=False)
class _Lines:
    """The segments that could be one edge, each pointing away from the vertex."""

    starts: Array
    normals: Array
    tangents: Array
    lengths: Array


def find_junctions(segments: Segments, expected: Expectation, clicks: Array) -> list[Junction]:
    """The likeliest junctions, best first. `clicks` are rays; junctions near one get a bonus."""
    lines = [_lines_for(segments, expected, edge) for edge in range(3)]
    crossings = np.concatenate(
        [
            _crossings(lines, pair, expected, segments.pixel_rad)
            for pair in combinations(range(3), 2)
        ]
    )
    crossings = crossings[np.argsort(-crossings[:, 3])[:MAX_VERTICES], :3]
    clicks = clicks[expected.reaches(clicks, CLICK_PX * segments.pixel_rad)]
    rays = np.concatenate([crossings, clicks])
    if not len(rays):
        return []
    slack_px = np.repeat([COLLINEAR_PX, CLICK_PX / 2], [len(crossings), len(clicks)])
    traces = [
        _trace(lines[edge], rays, expected.spans_rad(rays, edge), slack_px * segments.pixel_rad)
        for edge in range(3)
    ]
    coverage, overshoot, normals = (np.stack(part, 1) for part in zip(*traces, strict=True))
    clicked = (rays @ clicks.T > np.cos(CLICK_PX * segments.pixel_rad)).any(1)
    seen = coverage >= np.where(clicked, MIN_COVERAGE / 2, MIN_COVERAGE)[:, None]
    scores = (coverage * seen - overshoot / 2).sum(1) + CLICK_BONUS * clicked

    junctions: list[Junction] = []
    for i in np.argsort(-scores):
        if len(junctions) == MAX_JUNCTIONS or scores[i] < 1:
            break
        apart = np.cos(SAME_JUNCTION_PX * segments.pixel_rad)
        if seen[i].sum() >= 2 and all(rays[i] @ other.ray < apart for other in junctions):
            by_edge = {int(edge): normals[i, edge] for edge in np.flatnonzero(seen[i])}
            junctions.append(Junction(rays[i], by_edge, float(scores[i])))
    if expected.turn_rad.min() > ROUGH_TURN_RAD:
        return [
            _rescored(junction, lines, expected, segments.pixel_rad, clicks)
            for junction in junctions
        ]
    return junctions


def turn_to_fit(junction: Junction, expected: Expectation) -> Array:
    """The smallest rotation that aligns the corner's edges with the junction's lines."""
    normals, turn = np.array(list(junction.normals.values())), np.eye(3)
    for _ in range(4):
        edges = expected.edges[list(junction.normals)] @ turn.T
        residuals = np.einsum("ij,ij->i", normals, edges)
        turn = (
            rotation_matrix(np.linalg.lstsq(np.cross(edges, normals), -residuals, 0.05)[0]) @ turn
        )
    return turn


def _rescored(
    junction: Junction, lines: list[_Lines], expected: Expectation, pixel_rad: float, clicks: Array
) -> Junction:
    """Rotates the corner to fit the junction, and scores it at the best distance.

    Any three lines fit some rotation, but only the true corner's also have the right lengths.
    """
    if len(junction.normals) < 3:
        return junction
    edges = expected.edges @ turn_to_fit(junction, expected).T
    rays = np.tile(junction.ray, (len(DISTANCE_FACTORS), 1))
    vertices = rays * (DISTANCE_FACTORS * np.linalg.norm(expected.vertex))[:, None]
    clicked = (clicks @ junction.ray > np.cos(CLICK_PX * pixel_rad)).any()
    slack = np.full(len(rays), (CLICK_PX / 2 if clicked else COLLINEAR_PX) * pixel_rad)
    scores = np.full(len(rays), CLICK_BONUS * clicked)
    for edge in range(3):
        spans = np.linalg.norm(
            unit(vertices + expected.lengths_m[edge] * edges[edge]) - rays, axis=1
        )
        seen, behind, _ = _trace(lines[edge], rays, spans, slack)
        running_on = (2 * _trace(lines[edge], rays, 2 * spans, slack)[0] - seen).clip(0, 1)
        scores += seen - (behind + running_on) / 2
    distance_m = float(np.linalg.norm(vertices[scores > scores.max() - 0.05].mean(axis=0)))
    return Junction(junction.ray, junction.normals, float(scores.max()), distance_m)


def _lines_for(segments: Segments, expected: Expectation, edge: int) -> _Lines:
    """The segments that could be this edge. The plane through the camera and such a segment
    contains the edge's direction, whatever the translation."""
    starts, ends, direction = segments.starts, segments.ends, expected.edges[edge]
    span_rad = expected.own_spans_rad[edge]
    lengths, normals = segments.lengths, segments.normals
    slack_rad = expected.turn_rad[edge] + segments.pixel_rad / np.maximum(lengths, 1e-9)
    fits = (np.abs(normals @ direction) < slack_rad) & (lengths > SHORTEST_SEGMENT * span_rad)
    chosen, reach_rad = np.flatnonzero(fits), 1.5 * span_rad + np.trace(expected.search) ** 0.5 / 3
    chosen = chosen[expected.reaches(unit(starts[chosen] + ends[chosen]), reach_rad)]
    chosen = chosen[np.argsort(-lengths[chosen])[:MAX_SEGMENTS_AN_EDGE]]
    backward = ((ends[chosen] - starts[chosen]) @ direction < 0)[:, None]
    starts = np.where(backward, ends[chosen], starts[chosen])
    normals = np.where(backward, -normals[chosen], normals[chosen])
    return _Lines(starts, normals, np.cross(normals, starts), lengths[chosen])


def _crossings(
    lines: list[_Lines], pair: tuple[int, int], expected: Expectation, pixel_rad: float
) -> Array:
    """(n, 4): the ray and a rough score for each intersection near the starts of two lines."""
    first, second = (lines[edge] for edge in pair)
    near = np.linalg.norm(first.starts[:, None] - second.starts, axis=2)
    spans = [expected.own_spans_rad[edge] for edge in pair]
    i, j = np.nonzero(near < sum(spans))
    rays = unit(np.cross(first.normals[i], second.normals[j]))
    rays *= np.sign(np.einsum("ij,ij->i", rays, first.starts[i]))[:, None]
    good, merit = expected.reaches(rays, 3 * pixel_rad), np.zeros(len(rays))
    for line, index, span in zip((first, second), (i, j), spans, strict=True):
        gap = -np.einsum("ij,ij->i", rays, line.tangents[index])
        good &= (gap > -0.1 * span - 2 * pixel_rad) & (gap < 0.6 * span)
        merit += (np.minimum(line.lengths[index], span) - np.abs(gap)) / span
    return np.column_stack([rays, merit])[good]


def _trace(lines: _Lines, rays: Array, spans: Array, slack: Array) -> tuple[Array, Array, Array]:
    """For each candidate vertex ray: the fraction of the edge that segments cover, the fraction
    covered behind the vertex, and the best line's normal."""
    if not len(lines.starts):
        return np.zeros(len(rays)), np.zeros(len(rays)), np.zeros((len(rays), 3))
    begins = -(rays @ lines.tangents.T)
    # A short segment's direction is less certain, so its tolerance grows faster with distance.
    through = np.abs(rays @ lines.normals.T) < slack[:, None] * (
        1 + np.abs(begins) / lines.lengths / 2
    )
    begins, finishes = begins / spans[:, None], (begins + lines.lengths) / spans[:, None]
    overlap = (np.minimum(finishes, 1) - np.maximum(begins, 0)) * through
    best = overlap.argmax(1)
    normals = lines.normals[best]
    aligned = through & (normals @ lines.normals.T > np.cos(np.radians(5.0)))

    def seen_at(places: Array, which: Array) -> Array:
        inside = (begins[..., None] <= places) & (places <= finishes[..., None])
        return (inside & which[..., None]).any(1).mean(1)

    return seen_at(AHEAD, aligned), seen_at(BEHIND, aligned), normals
