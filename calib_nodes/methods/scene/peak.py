"""Maximises the cues' score by Newton's method, on its local quadratic approximation."""

from collections.abc import Sequence

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.estimation.problem import Problem
from calib_nodes.estimation.variables import Key, Prior
from calib_nodes.geometry.groups import outer_sums, sums
from calib_nodes.geometry.poses import (
    difference,
    dots,
    lengths,
    perturb,
    perturbation_jacobian,
    unit,
)
from calib_nodes.methods.scene.cues import Cue
from calib_nodes.methods.scene.panorama import BLUR_PX, sample
from calib_nodes.rig.keys import POSE

TILES = (10, 6)
# Near points determine the translation, but may match worse. So each band of range has its weight.
RANGE_BANDS = 3
PROBE_PX = BLUR_PX * 2 / 3
# The quadratic holds only while the edges move by less than this, as an RMS.
MAX_STEP_PX, SETTLED_PX = PROBE_PX, 0.01 * PROBE_PX
MAX_ROUNDS = 20
# The beam-width bias of outlines beyond `USUAL_INSET_RAD`, horizontally and vertically.
INSET, INSET_PRIOR = Key("inset"), Prior(np.radians(0.08))


class LocalScore:
    """The cues near one transform. An edgel measures a position along its normal."""

    def __init__(self, cues: Sequence[Cue], T: Array) -> None:
        self._cues, self._mixes = cues, [cue.mix(T) for cue in cues]
        self._normals = [_edge_normals(cue, T) for cue in cues]
        places = np.vstack([np.column_stack([c.pixels(T), lengths(c.points)]) for c in cues])
        ranks = np.argsort(np.argsort(places, axis=0), axis=0)
        column, row, band = (ranks * (*TILES, RANGE_BANDS) // len(places)).T
        kinds = np.unique([cue.edgels.kind for cue in cues], return_inverse=True)[1]
        self._tile = column * TILES[1] + row
        self._group = np.repeat(kinds, [len(cue.points) for cue in cues]) * RANGE_BANDS + band

    def across(self, jacobians: Sequence[Array]) -> Array:
        """Projects each cue's pixel Jacobian (n, 2, k) onto its edges' normals."""
        parts = zip(self._normals, jacobians, strict=True)
        return np.vstack([np.einsum("ni,nij->nj", normals, each) for normals, each in parts])

    def quadratics(self, T: Array, inset: Array, rows: Array) -> tuple[Array, Array]:
        """For each tile, the information and gradient over the columns of `rows`.

        The score is scaled to a log-likelihood by its curvature over the scatter of its tiles'
        gradients, as for any M-estimator. Each kind of cue has its own scale in each band of range.
        """
        behind, here, ahead = self._profiles(T, inset)
        slopes, bends = (ahead - behind) / (2 * PROBE_PX), (2 * here - ahead - behind) / PROBE_PX**2
        tiles, groups = int(np.prod(TILES)), self._group.max() + 1
        cell = self._group * tiles + self._tile

        def by_cell(values: Array) -> Array:
            return sums(cell, values, groups * tiles).reshape(groups, -1)

        # An edgel on a blank part of the image measures nothing, so it gets no curvature.
        matched = here.clip(0)
        curvature, weights = by_cell(bends), by_cell(matched) + 1e-12
        total = curvature.sum(axis=1).clip(0)
        scatter = (by_cell(slopes[:, None] * np.vstack(self._normals)) ** 2).sum(axis=1)
        scale = (total / (scatter + 1e-12))[self._group]
        # One tile's own curvature is noisy, so half of the total is shared out by score.
        shares = sum(part / part.sum(1, keepdims=True) for part in (curvature.clip(1e-12), weights))
        stiffness = scale * matched * (total[:, None] * shares / 2 / weights).ravel()[cell]
        information = outer_sums(self._tile, rows * stiffness[:, None], rows, tiles)
        return information, sums(self._tile, -(scale * slopes)[:, None] * rows, tiles)

    def _profiles(self, T: Array, inset: Array) -> Array:
        """(3, n): each edgel's score at -PROBE_PX, 0 and +PROBE_PX along its normal."""
        found = []
        for cue, normals, mix in zip(self._cues, self._normals, self._mixes, strict=True):
            pixels = cue.inset(inset).pixels(T)
            probes = (pixels + way * PROBE_PX * normals for way in (-1, 0, 1))
            found.append([dots(sample(cue.photograph.channels, each), mix) for each in probes])
        return np.hstack(found).astype(float)


def _edge_normals(cue: Cue, T: Array) -> Array:
    """Mostly from the photograph, since one ring across an edge does not give its direction."""
    own, seen = cue.normals(T), sample(cue.photograph.channels, cue.pixels(T))[:, :2]
    return unit(own / 3 + seen * np.sign(dots(own, seen))[:, None])


def inset_jacobian(cue: Cue, T: Array) -> Array:
    return cue.jacobian(T) @ T[:3, :3] @ cue.edgels.by_inset()


def climb(cues: Sequence[Cue], T: Array, prior: Prior) -> tuple[Array, Array]:
    """The transform and `INSET` at the peak, with the lens held fixed."""
    score, inset, priors = LocalScore(cues, T), np.zeros(2), {POSE: prior, INSET: INSET_PRIOR}
    rows = score.across(
        [
            np.dstack([c.jacobian(T) @ perturbation_jacobian(T, c.points), inset_jacobian(c, T)])
            for c in cues
        ]
    )
    for _ in range(MAX_ROUNDS):
        information, gradient = score.quadratics(T, inset, rows)
        about = {POSE: T, INSET: inset}
        factor = LinearFactor.from_information(about, information.sum(0), gradient.sum(0))
        found = Problem([factor], priors).solve(about, None, 1, least_iterations=1).values
        step = np.append(difference(found[POSE], T), found[INSET] - inset)
        moved_px = float(np.sqrt(np.mean((rows @ step) ** 2)))
        step *= min(1.0, MAX_STEP_PX / max(moved_px, 1e-9))
        T, inset = perturb(T, step), inset + step[6:]
        if moved_px < SETTLED_PX:
            break
    return T, inset
