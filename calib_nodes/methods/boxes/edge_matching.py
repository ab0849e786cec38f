"""Measures each of the cloud's edges in the image, near where the estimate projects it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.variables import Values
from calib_nodes.features.cloud_edges import CloudEdge
from calib_nodes.features.image_edges import (
    SHORTEST_PX,
    is_ink,
    is_patterned,
    measure_edge_on_line,
    measure_edges_near,
)
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.poses import lengths, perturbation_jacobian, transform, unit
from calib_nodes.methods.boxes.edge_factor import EdgeMatch
from calib_nodes.rig.camera_model import CameraModel
from calib_nodes.rig.keys import LENS, POSE

# A χ² with two degrees of freedom exceeds this once in 1100 times.
GATE_CHI_SQUARE = 14.0
# Floors on a prediction's σ: the image line's noise, and the errors that all edges share.
LEAST_SIGMA_PX, LEAST_SIGMA_M = 0.4, 0.002
REACH_RANGE_PX = (2.0, 12.0)
# Fractions along an edge. Its ends are left out, because they run into neighbouring edges.
SHARES = np.linspace(0.06, 0.94, 23)

Omission = Literal[
    "out of view",
    "too loosely placed",
    "no line in the image",
    "only ink",
    "several lines",
    "print beside it",
]


@dataclass(frozen=True, eq=False)
class Prediction:
    camera: CameraModel
    values: Values
    # The joint covariance of the pose and the lens.
    covariance: Array
    lens: Intrinsics

    @classmethod
    def of(cls, camera: CameraModel, values: Values, covariance: Array) -> "Prediction":
        return cls(camera, values, covariance, camera.lens(values[LENS]))


def match_edge(
    view: str, channels: Sequence[Array], edge: CloudEdge, expected: Prediction
) -> EdgeMatch | Omission:
    """Matches the edge if exactly one image line passes the gate, or else says why not.

    The colour channels are tried if the grey one shows no line.
    """
    lens = expected.lens
    if (stretch := _visible_stretch(edge, expected.values[POSE], lens)) is None:
        return "out of view"
    rays, covariance = _predicted(edge, stretch, expected)
    reach_px = lens.focal_px * np.sqrt(GATE_CHI_SQUARE * np.diag(covariance).max())
    if reach_px > REACH_RANGE_PX[1] * max(1.0, lens.focal_px / 700):
        return "too loosely placed"
    if is_patterned(channels[0], lens, rays):
        return "print beside it"
    omission: Omission = "no line in the image"
    for channel in channels:
        lines = measure_edges_near(channel, lens, rays, max(reach_px, REACH_RANGE_PX[0]))
        offsets = [rays @ line.normal for line in lines]
        gated = [
            line
            for line, offset in zip(lines, offsets, strict=True)
            if offset @ np.linalg.solve(covariance, offset) < GATE_CHI_SQUARE
        ]
        omission = "only ink" if gated else omission
        gated = [line for line in gated if not is_ink(channels[0], lens, line.rays)]
        if gated:
            return (
                EdgeMatch(view, edge, gated[0], lens, stretch)
                if len(gated) == 1
                else "several lines"
            )
    return omission


def match_along(
    view: str,
    gray: Array,
    edge: CloudEdge,
    T: Array,
    lens: Intrinsics,
    line: Array,
    reach_px: float,
) -> EdgeMatch | None:
    """Measures the edge near a segment that is already matched to it.

    `line` is the normal of the plane through the camera and that segment.
    """
    if (stretch := _visible_stretch(edge, T, lens)) is None:
        return None
    rays = unit(transform(T, np.column_stack([1 - stretch, stretch]) @ edge.ends))
    measured = measure_edge_on_line(gray, lens, rays, line, reach_px)
    return None if measured is None else EdgeMatch(view, edge, measured, lens, stretch)


def _visible_stretch(edge: CloudEdge, T: Array, lens: Intrinsics) -> Array | None:
    points = edge.ends[0] + np.outer(SHARES, edge.ends[1] - edge.ends[0])
    pixels, visible = lens.project_visible(transform(T, points), 2 * REACH_RANGE_PX[0])
    long_enough = lengths(np.diff(pixels[visible], axis=0)).sum() >= SHORTEST_PX
    return SHARES[visible][[0, -1]] if long_enough else None


def _predicted(edge: CloudEdge, stretch: Array, expected: Prediction) -> tuple[Array, Array]:
    """The rays to the stretch's ends, and the covariance of their angles across the edge."""
    mixtures, T = np.column_stack([1 - stretch, stretch]), expected.values[POSE]
    points = mixtures @ edge.ends
    seen = transform(T, points)
    across = unit(np.cross(*seen)) / lengths(seen)[:, None]
    _, by_point, by_lens = expected.camera.project(seen, expected.values[LENS])
    moves = np.dstack([perturbation_jacobian(T, points), np.linalg.pinv(by_point) @ by_lens])
    J = np.einsum("ei,eij->ej", across, moves)
    own = np.einsum("ei,eik->ek", across @ T[:3, :3], np.tensordot(mixtures, edge.rough_errors, 1))
    least = (LEAST_SIGMA_PX / expected.lens.focal_px) ** 2 * np.eye(2)
    shared = LEAST_SIGMA_M**2 * across @ across.T
    return unit(seen), J @ expected.covariance @ J.T + own @ own.T + least + shared
