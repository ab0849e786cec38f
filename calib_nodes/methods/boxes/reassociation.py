"""Picks each edge again among all the lines near it, where the first picks fit one another badly.

Print and tape draw lines beside a crease that are bolder than the crease. Only the true creases
fit one transform all together.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.variables import Values
from calib_nodes.features.image_edges import Edge, measure_edge
from calib_nodes.geometry.poses import perturbation_jacobian, transform, unit
from calib_nodes.methods.boxes.correspondence import Correspondence
from calib_nodes.rig.keys import LENS, POSE

# Lines are sought this far from where the first fit puts an edge, in metres on the box.
REACH_M = 0.07
STEP_PX, SAME_LINE_PX, AGREE_PX = 2.0, 0.5, 0.6
DRAWS, EDGES_A_DRAW = 3000, 5
# How far the first fit may be out.
DOUBT = np.array([np.radians(1.5)] * 3 + [0.06] * 3)


def reassociate(
    matches: Sequence[Correspondence], grays: Sequence[Array], values: Values
) -> list[Correspondence]:
    T = values[POSE]
    matches = [replace(match, lens=match.camera.lens(values[LENS])) for match in matches]
    places, lines, slopes, offsets = [], [], [], []
    for number, (match, gray) in enumerate(zip(matches, grays, strict=True)):
        for k, ends in enumerate(match.corner.points(match.ends_m)):
            seen, focal_px = transform(T, ends), match.lens.focal_px
            if found := _lines_near(match, gray, seen):
                by_range = focal_px / np.linalg.norm(seen, axis=1, keepdims=True)
                places.append((number, k))
                lines.append(found)
                slopes.append(found[0].normal @ perturbation_jacobian(T, ends) * by_range * DOUBT)
                offsets.append([focal_px * unit(seen) @ line.normal for line in found])
    if len(lines) <= 2 * EDGES_A_DRAW:
        return []
    misses = _misses_at_consensus(np.array(slopes), offsets)
    edges: list[dict[int, Edge]] = [{} for _ in matches]
    for (number, k), found, missed in zip(places, lines, misses, strict=True):
        if missed.min() < 2 * AGREE_PX:
            edges[number][k] = found[missed.argmin()]
    return [replace(s, edges=e) for s, e in zip(matches, edges, strict=True) if len(e) >= 2]


def _lines_near(match: Correspondence, gray: Array, ends: Array) -> list[Edge]:
    rays, focal_px, lines = unit(ends), match.lens.focal_px, list[Edge]()
    reach = int(np.clip(REACH_M / np.linalg.norm(ends[0]) * focal_px / STEP_PX, 2, 10))
    for offset_px in STEP_PX * np.arange(-reach, reach + 1):
        line = measure_edge(
            gray,
            match.lens,
            unit(rays + offset_px / focal_px * unit(np.cross(*rays))),
            STEP_PX * 0.75,
        )
        if line and all(
            np.abs(line.rays @ old.normal).max() > SAME_LINE_PX / focal_px for old in lines
        ):
            lines.append(line)
    return lines


def _misses_at_consensus(slopes: Array, offsets: list[list[Array]]) -> Array:
    """Each line's miss in pixels, (edges, lines), under the step that most edges agree with."""
    counts = np.array([len(each) for each in offsets])
    padded = np.full((len(offsets), counts.max(), 2), 1e3)
    for edge, each in enumerate(offsets):
        padded[edge, : len(each)] = each

    def misses(steps: Array) -> Array:
        return np.abs(padded + np.einsum("eki,di->dek", slopes, steps)[:, :, None]).max(axis=3)

    def solved(edges: Array, chosen: Array, weights: Array) -> Array:
        A = (slopes[edges] * weights[..., None, None]).reshape(len(edges), -1, 6)
        b = (padded[edges, chosen] * weights[..., None]).reshape(len(edges), -1, 1)
        return -np.linalg.solve(
            A.swapaxes(1, 2) @ A + AGREE_PX**2 * np.eye(6), A.swapaxes(1, 2) @ b
        )[..., 0]

    random = np.random.default_rng(0)
    edges = random.random((DRAWS, len(counts))).argsort(axis=1)[:, :EDGES_A_DRAW]
    missed = misses(solved(edges, random.integers(counts[edges]), np.ones(edges.shape)))
    every = np.broadcast_to(np.arange(len(counts)), (DRAWS, len(counts)))
    for width_px in AGREE_PX * np.array([3.0, 2.0, 1.5]):
        missed = misses(
            solved(every, missed.argmin(axis=2), np.exp(-((missed.min(axis=2) / width_px) ** 2)))
        )
    return missed[np.exp(-((missed.min(axis=2) / AGREE_PX) ** 2)).sum(axis=1).argmax()]
