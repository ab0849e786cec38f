"""A cloud's flat faces, and the straight edges that they have."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import cv2
import numpy as np

from calib_nodes.arrays import Array, renumbered
from calib_nodes.estimation.variables import Key, Prior
from calib_nodes.features.faces import Faces, fit_faces, warp_shapes
from calib_nodes.geometry.groups import sums
from calib_nodes.geometry.planes import distances_beyond, fit_plane
from calib_nodes.geometry.poses import dots, lengths, unit
from calib_nodes.rig.lidar_model import RING_RANGE_SIGMA_M, Beams

# Cardboard of 3-8 mm folds with a radius, so the visible crease lies inside the intersection of the
# faces' planes. This is the inset in metres, along each face's normal.
CREASE_INSET = Key("crease inset")
# Its rounded folds and its flaps make a box seem to end a little above the floor. Furniture has a
# different gap, and the difference must not be mistaken for parallax. So there are three gaps: for
# small near objects, for small far objects, and for walls.
FOOT_GAP = Key("foot gap")
# Beam-width bias: an outline appears outside its face by these angles, horizontal and vertical.
BEAM_HALF_WIDTHS = Key("beam half-widths")
# A carton's outline is a rounded fold, bright towards the light and dark away from it. In the
# image, all outlines therefore seem shifted in one direction, by up to the fold's radius.
OUTLINE_SHIFT = Key("outline shift")
# The bulge that lids of one make share. One ring across the middle of a lid cannot measure it.
LID_BULGE = Key("lid bulge")
# The kind of the key that each box has for the noise of its fit, in units of σ.
BOX_NOISE = "box noise"
EDGE_PRIORS = {
    LID_BULGE: Prior(0.004),
    OUTLINE_SHIFT: Prior(0.003),
    CREASE_INSET: Prior(0.002),
    FOOT_GAP: Prior([0.006, 0.006, 0.002]),
    BEAM_HALF_WIDTHS: Prior(np.radians(0.08)),
}
# A face up to CARTON_M long may be a carton's. Such a face is held at its creases and bulges
# between them, by a fraction of its side. Every face is also slightly warped, larger ones more.
CARTON_M, BULGE_TO_SIDE = 1.0, 0.005
WARP_SIGMA_M, WARP_TO_SIDE = 0.0005, 0.0003
# 1σ of how far a face's dark parts stand out from it, as a skirting board or a door frame does.
TRIM_M = 0.015
MAX_FITTED_RETURNS = 1200
# Edges of two stops that agree this well in position and direction are one edge seen twice, and
# share their errors.
SAME_PLACE_RAD, SAME_WAY_COSINE = np.radians(0.5), 0.98

EdgeKind = Literal["crease", "foot", "outline"]


@dataclass(frozen=True, eq=False)
class Face:
    beams: Beams
    plane: Array

    @classmethod
    def fitted(cls, beams: Beams) -> "Face":
        beams = beams.select(np.random.default_rng(0).permutation(len(beams))[:MAX_FITTED_RETURNS])
        return cls(beams, fit_plane(beams.points, beams.count))

    @cached_property
    def hits(self) -> Array:
        """Where the beams meet the plane."""
        return self.beams.points / np.maximum(self.beams.points @ self.plane, 0.1)[:, None]

    @property
    def size_m(self) -> float:
        return float(self._rectangle[1].max())

    @cached_property
    def rough_covariance(self) -> Array:
        """The plane's covariance, including unknown ring range offsets. Far cheaper than `fit`."""
        hits, ranges = self.hits, lengths(self.hits)
        weighted = hits * (self.beams.count / ranges**2)[:, None]
        gain = weighted @ np.linalg.inv(weighted.T @ hits + 1e-9 * np.eye(3))
        by_return = gain * (self.beams.points @ self.plane - 1)[:, None]
        by_ring = sums(self.beams.ring + 1, gain / ranges[:, None]) * RING_RANGE_SIGMA_M
        return by_return.T @ by_return + by_ring.T @ by_ring

    @cached_property
    def curvature_bounds(self) -> tuple[float, float]:
        """Bounds on the largest curvature toward the lidar, in 1/m: the fit - 3σ, and + 1σ."""
        flat, sides_m = self._rectangle
        u, v = (flat * sides_m / 2).T
        beyond_m, facing = (
            distances_beyond(self.plane, self.beams.points),
            unit(self.hits) @ unit(self.plane),
        )
        rings = renumbered(self.beams.ring + 1)
        terms = np.column_stack(
            [
                u * u / 2,
                u * v,
                v * v / 2,
                u**0,
                u,
                v,
                np.eye(rings.max() + 1)[rings] * facing[:, None],
            ]
        )
        noise_m = max(float(beyond_m.std()), 1e-4)
        prior = np.append(np.full(6, 1e-3), np.full(rings.max() + 1, RING_RANGE_SIGMA_M**-2))
        covariance = np.linalg.inv(terms.T @ terms / noise_m**2 + np.diag(prior))
        bend = (covariance @ terms.T @ beyond_m / noise_m**2)[:3]
        angles = np.linspace(0, np.pi, 12, endpoint=False)
        ways = np.column_stack([np.cos(angles) ** 2, np.sin(2 * angles), np.sin(angles) ** 2])
        sigmas = np.sqrt(np.einsum("ni,ij,nj->n", ways, covariance[:3, :3], ways))
        return float((ways @ bend - 3 * sigmas).max()), float((ways @ bend + sigmas).max())

    @cached_property
    def fit(self) -> Faces:
        """The plane, fitted with the lidar's errors. It follows the face's rim, not its bulge."""
        flat, sides_m = self._rectangle
        bulge_m = BULGE_TO_SIDE * sides_m.min() * (self.size_m < CARTON_M)
        warps = warp_shapes(flat, WARP_SIGMA_M + WARP_TO_SIDE * self.size_m)
        shapes = np.column_stack([np.prod(1 - flat**2, axis=1) * bulge_m, warps])
        one = np.zeros(len(flat), int)
        # A wall's dark strips are skirting boards. A small face's may be those too, or flat print.
        beams = self.beams if self.size_m < CARTON_M else self.beams.evenly_dark(one)
        shapes = np.column_stack([shapes, TRIM_M * (beams.darkness - beams.darkness.mean())])
        return fit_faces(beams, one, self.plane[None], shapes).no_surer_than_flat()

    @cached_property
    def _rectangle(self) -> tuple[Array, Array]:
        """The hits' coordinates (-1 to 1) in their smallest bounding rectangle, and its sides."""
        flat = self.hits @ np.linalg.svd(self.plane[None])[2][1:].T
        centre, sides, degrees = cv2.minAreaRect(flat.astype(np.float32))
        cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
        sides_m = np.maximum(sides, 1e-3)
        return 2 * (flat - centre) @ np.array([[cos, -sin], [sin, cos]]) / sides_m, sides_m


@dataclass(frozen=True, eq=False)
class CloudEdge:
    """A line segment where two faces meet or one ends. `ends` (2, 3) are its end points."""

    kind: EdgeKind
    faces: tuple[Face, ...]
    ends: Array
    # The Jacobian of the ends with respect to each error that edges share: (2, 3, size).
    jacobians: Mapping[Key, Array] = field(default_factory=dict)
    # How the ends move with 1σ of each error that affects this edge alone: (2, 3, count).
    own_errors: Array = field(default_factory=lambda: np.zeros((2, 3, 0)))
    # For an edge with one face: the direction in which the edge moves when the plane does. None
    # means along the beams.
    slide: Array | None = None

    @cached_property
    def by_planes(self) -> Array:
        """The Jacobian of the ends with respect to each face's plane: (faces, 2, 3, 3)."""
        if len(self.faces) == 1:
            ways = self.ends if self.slide is None else np.tile(self.slide, (2, 1))
            return -(ways[:, :, None] * self.ends[:, None])[None]
        planes = [face.plane for face in self.faces]
        inverse = np.linalg.inv([*planes, unit(self.ends[1] - self.ends[0])])
        return -np.einsum("if,ej->feij", inverse[:, :2], self.ends)

    @cached_property
    def rough_errors(self) -> Array:
        """`own_errors`, with further columns for each face's `rough_covariance`."""
        roots = [np.linalg.cholesky(f.rough_covariance + 1e-14 * np.eye(3)) for f in self.faces]
        return np.dstack([self.own_errors, *(self.by_planes @ np.array(roots)[:, None])])

    @property
    def range_m(self) -> float:
        return float(lengths(self.ends).mean())

    @property
    def span_rad(self) -> float:
        return float(lengths(np.diff(unit(self.ends), axis=0))[0])


def same_edges(edges: Sequence[CloudEdge]) -> Array:
    """Boolean (n, n): which edges coincide in the lidar's frame, as when it has not moved."""
    ends = np.array([edge.ends for edge in edges]).reshape(-1, 2, 3)
    middles, ways = ends.mean(axis=1), ends[:, 1] - ends[:, 0]
    gaps = middles[:, None] - middles
    along_m = dots(gaps, unit(ways))
    aside_m = lengths(gaps - along_m[..., None] * unit(ways))
    within = (np.abs(along_m) < lengths(ways) / 2) & (aside_m < SAME_PLACE_RAD * lengths(middles))
    return (within | within.T) & (np.abs(unit(ways) @ unit(ways).T) > SAME_WAY_COSINE)
