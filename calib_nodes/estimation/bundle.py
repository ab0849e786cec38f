"""Normal equations for a bundle adjustment: many rows, each of which touches few columns.

Landmarks are eliminated as their rows are added. All other variables but the last few are then
eliminated by one Cholesky factorisation, which leaves a small factor for `Problem`.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky, solve_triangular
from scipy.linalg.lapack import dpstrf

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import RANK_TOLERANCE, Blocks, LinearFactor, Linearization
from calib_nodes.estimation.variables import Key, Values, local
from calib_nodes.geometry.groups import outer_sums

# Landmarks are eliminated in batches of this size. Neighbours in time share most of their columns.
LANDMARKS_A_PRODUCT = 100
# The matrices for back-substitution are kept for all segments at once. Single precision halves
# their memory, and is enough for a step.
KEPT = np.float32


@dataclass(frozen=True, eq=False)
class Band:
    """A Jacobian whose row i touches only consecutive columns, from `first[i]` on.

    The products are fastest if many consecutive rows have the same `first`.
    """

    first: Array
    values: Array


@dataclass(frozen=True, eq=False)
class Eliminated:
    """Eliminated landmarks, for back-substitution. Each one's own Hessian block is L Lᵀ."""

    # L⁻¹ for each landmark.
    whiteners: Array
    # L⁻¹ times the coupling to the other variables: a sparse part plus a dense part.
    thin: sparse.csr_matrix
    full: Array
    full_columns: Array

    def steps(self, step: Array) -> Array:
        """The landmarks' steps, given the other columns' `step` with a 1 appended."""
        moved = (self.thin @ step + self.full @ step[self.full_columns]).reshape(-1, 3)
        return -np.einsum("nji,nj->ni", self.whiteners, moved)


@dataclass(frozen=True, eq=False)
class Reduction:
    """The marginal factor on the shared variables, and what back-substitution needs."""

    factor: LinearFactor
    columns: Mapping[Key, slice]
    # The own variables' step is `gain @ [the shared variables' step, 1]`.
    gain: Array
    eliminated: Mapping[Key, Eliminated]
    # For each probe: its reduced Hessian, and its gradient as a matrix like `gain`.
    probes: Mapping[Key, tuple[Array, Array]]

    def steps(self, shared: Values) -> dict[Key, Array]:
        """The steps of all variables and landmarks, when the shared ones take these values."""
        moves = self._moves(shared)
        step = np.concatenate([*moves.values(), [1.0]])
        held = np.zeros(sum(len(hessian) for hessian, _ in self.probes.values()))
        step = np.concatenate([self.gain @ step, held, step])
        own = {key: step[columns] for key, columns in self.columns.items()}
        return moves | own | {key: each.steps(step) for key, each in self.eliminated.items()}

    def probed(self, key: Key, shared: Values) -> LinearFactor:
        """The factor on a probe alone, with the shared variables fixed at these values."""
        hessian, gradient = self.probes[key]
        step = np.concatenate([*self._moves(shared).values(), [1.0]])
        return LinearFactor.from_information(
            {key: np.zeros(len(hessian))}, hessian, gradient @ step
        )

    def _moves(self, shared: Values) -> dict[Key, Array]:
        return {key: local(key, shared[key], about) for key, about in self.factor.about.items()}


class _Rows(NamedTuple):
    """A Jacobian with its residuals, split into dense (`full`) and sparse (`thin`) columns."""

    full_columns: Array
    full: Array
    # Both (rows, touched).
    thin_columns: Array
    thin: Array


class BundleEquations:
    """The `own` variables are eliminated, and the `shared` ones remain. All others are held fixed.

    `probes` are held fixed too, but their reduced Hessian and gradient are computed. That tests
    whether the data would move them, without a second pass over the rows.
    """

    def __init__(
        self,
        own: Mapping[Key, int],
        shared: Values,
        shared_sizes: Sequence[int],
        probes: Mapping[Key, int] | None = None,
    ) -> None:
        probes = probes or {}
        ends = np.cumsum([0, *own.values(), *probes.values(), *shared_sizes])
        keys = (*own, *probes, *shared)
        self._columns = {key: slice(*ends[k : k + 2]) for k, key in enumerate(keys)}
        self._own, self._probes, self._shared = own, probes, shared
        self._own_size = int(ends[len(own)])
        # [J r]ᵀ [J r]: the last column is the gradient.
        self._size = int(ends[-1]) + 1
        self._product = np.zeros((self._size, self._size))
        self._eliminated: dict[Key, Eliminated] = {}

    def add(self, rows: Linearization) -> None:
        if len(rows.residuals):
            self._add(rows)

    def hold(self, sigmas: Mapping[Key, float]) -> None:
        """Damps these variables' steps, so that one that nothing measures stays where it is."""
        for key, sigma in sigmas.items():
            np.einsum("ii->i", self._product)[self._columns[key]] += sigma**-2

    def add_with_landmarks(self, key: Key, parts: Sequence[Linearization], name: Key) -> None:
        """Adds all rows that touch the landmarks `key`, and eliminates those landmarks.

        `Reduction.steps` returns their step under `name`.
        """
        blocks = [rows.jacobians[key] for rows in parts]
        count = blocks[0].count
        own = sum(outer_sums(J.index, J.values, J.values, count) for J in blocks)
        whiteners = np.linalg.inv(np.linalg.cholesky(own))
        thin, full = (
            sparse.csr_matrix((3 * count, self._size)),
            np.zeros((3 * count, self._size - self._own_size)),
        )
        for rows, J in zip(parts, blocks, strict=True):
            added = self._add(rows)
            whitened = Blocks(J.index, np.einsum("nij,nj->ni", whiteners[J.index], J.values), count)
            transposed = whitened.tocsr().T
            full[:, added.full_columns - self._own_size] += transposed @ added.full
            if added.thin.size:
                thin = thin + transposed.tocsr() @ _csr(added.thin_columns, added.thin, self._size)
        for first in range(0, 3 * count, 3 * LANDMARKS_A_PRODUCT):
            some = thin[first : first + 3 * LANDMARKS_A_PRODUCT].toarray()
            some[:, self._own_size :] += full[first : first + 3 * LANDMARKS_A_PRODUCT]
            touched = np.flatnonzero(some.any(axis=0))
            some = some[:, touched]
            self._product.ravel()[touched[:, None] * self._size + touched] -= some.T @ some
        # Keep only the columns of this camera.
        own = np.flatnonzero(full.any(axis=0))
        self._eliminated[name] = Eliminated(
            whiteners, thin.astype(KEPT), full[:, own].astype(KEPT), own + self._own_size
        )

    def reduce(self) -> Reduction:
        size, product = self._own_size, self._product
        probed = sum(self._probes.values())
        rest, gain = product[size:, size:], np.zeros((0, self._size - size - probed))
        if size:
            own = product[:size, :size].copy()
            # The transpose is in Fortran's order, which LAPACK takes without a copy.
            root = cholesky(own.T, lower=True, overwrite_a=True, check_finite=False)
            half = solve_triangular(root, product[:size, size:], lower=True, check_finite=False)
            gain = -solve_triangular(root, half[:, probed:], "T", lower=True, check_finite=False)
            rest = rest - half.T @ half
        probes = {}
        for key in self._probes:
            rows = slice(self._columns[key].start - size, self._columns[key].stop - size)
            probes[key] = rest[rows, rows].copy(), rest[rows, probed:].copy()
        root = _square_root(rest[probed:, probed:])
        first = size + probed
        jacobians = {
            key: root[:, self._columns[key].start - first : self._columns[key].stop - first]
            for key in self._shared
        }
        factor = LinearFactor(dict(self._shared), root[:, -1], jacobians)
        columns = {key: self._columns[key] for key in self._own}
        return Reduction(factor, columns, gain.astype(KEPT), self._eliminated, probes)

    def _add(self, rows: Linearization) -> _Rows:
        size, product = self._size, self._product
        full, banded, scattered = [(np.array([size - 1]), rows.residuals[:, None])], [], []
        for key, J in rows.jacobians.items():
            if (span := self._columns.get(key)) is None:
                continue
            if isinstance(J, Blocks):
                scattered.append((span.start + J.index * J.values.shape[1], J.values))
            elif isinstance(J, Band):
                banded.append((span.start + J.first, J.values))
            else:
                full.append((span.start + np.arange(J.shape[1]), J))
        columns, values = map(np.hstack, zip(*full, strict=True))
        found = _Rows(columns, values, *_side_by_side([*banded, *scattered], len(values)))
        # Slices are several times faster than index arrays.
        runs, square = _runs(columns), values.T @ values
        for (part, span), (other, other_span) in itertools.product(runs, runs):
            product[span, other_span] += square[part, other]
        if not found.thin.size:
            return found
        thin = _csr(found.thin_columns, found.thin, size)
        across = thin.T @ values
        for part, span in runs:
            product[:, span] += across[:, part]
            product[span] += across[:, part].T
        width = sum(part.shape[1] for _, part in banded)
        band_columns, band = found.thin_columns[:, :width], found.thin[:, :width]
        if banded:
            begins = np.any([np.diff(first, prepend=-1) != 0 for first, _ in banded], axis=0)
            own = band_columns[begins].astype(np.intp)
            squares = outer_sums(np.cumsum(begins) - 1, band, band)
            np.add.at(
                product.ravel(), (own[:, :, None] * size + own[:, None]).ravel(), squares.ravel()
            )
        if scattered:
            # Each row touches one block of these columns, as a return touches one plane.
            own = found.thin_columns[:, width:]
            span = slice(own.min(), own.max() + 1)
            blocks = _csr(own - span.start, found.thin[:, width:], span.stop - span.start)
            across = (blocks.T.tocsr() @ thin).toarray()
            # The two sums below both hold the blocks' own square.
            across[:, span.start + np.flatnonzero(np.bincount(blocks.indices))] /= 2
            product[span] += across
            product[:, span] += across.T
        return found


def _square_root(product: Array) -> Array:
    """A matrix [J r] of full row rank, given [J r]ᵀ [J r], whose JᵀJ may be singular.

    A pivoted Cholesky factorisation finds the rank several times faster than the eigenvalues do.
    """
    hessian, gradient = product[:-1, :-1], product[:-1, -1]
    scale = np.sqrt(np.maximum(np.diag(hessian), 1e-14))
    upper, order, rank, _ = dpstrf(hessian / np.outer(scale, scale), tol=RANK_TOLERANCE)
    root, order, upper = np.zeros((rank, len(product))), order - 1, np.triu(upper[:rank])
    root[:, order] = upper * scale[order]
    if rank:
        root[:, -1] = solve_triangular(upper[:, :rank], (gradient / scale)[order[:rank]], "T")
    return root


def _runs(columns: Array) -> list[tuple[slice, slice]]:
    """Each run of consecutive columns: its place in `columns`, and the columns themselves."""
    ends = [0, *(np.flatnonzero(np.diff(columns) != 1) + 1), len(columns)]
    return [
        (slice(a, b), slice(columns[a], columns[b - 1] + 1)) for a, b in itertools.pairwise(ends)
    ]


def _side_by_side(parts: Sequence[tuple[Array, Array]], count: int) -> tuple[Array, Array]:
    """Each row's columns and values, from parts that give each row's first column."""
    widths = [values.shape[1] for _, values in parts]
    columns, joined = np.empty((count, sum(widths)), np.int32), np.empty((count, sum(widths)))
    for (first, values), width, end in zip(parts, widths, np.cumsum(widths), strict=True):
        columns[:, end - width : end] = first[:, None] + np.arange(width)
        joined[:, end - width : end] = values
    return columns, joined


def _csr(columns: Array, values: Array, width: int) -> sparse.csr_matrix:
    starts = np.arange(0, values.size + 1, values.shape[1], dtype=np.int32)
    return sparse.csr_matrix((values.ravel(), columns.ravel(), starts), (len(values), width))
