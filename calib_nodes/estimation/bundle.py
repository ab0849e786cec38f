"""Normal equations for a bundle adjustment: many rows, each of which touches few columns.

Landmarks are eliminated as their rows are added. All other variables but the last few are then
eliminated by one Cholesky factorisation, which leaves a small factor for `Problem`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky, solve_triangular

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import Blocks, LinearFactor, Linearization
from calib_nodes.estimation.variables import Key, Values, local
from calib_nodes.geometry.groups import outer_sums

# Landmarks that are eliminated together. Neighbours in time share most of their columns.
LANDMARKS_A_PRODUCT = 100
# Every segment keeps what gives its steps until the rig is solved. A step needs few digits.
KEPT = np.float32


@dataclass(frozen=True, eq=False)
class Band:
    """A Jacobian whose rows each touch a run of columns. Long runs of rows share their `first`."""

    first: Array
    values: Array


@dataclass(frozen=True, eq=False)
class Eliminated:
    """Landmarks, with H = L Lᵀ as each one's own block."""

    whiteners: Array
    # L⁻¹ times the coupling is the sum of these. The second is over some columns alone.
    thin: sparse.csr_matrix
    full: Array
    full_columns: Array

    def steps(self, step: Array) -> Array:
        """`step` is that of all other columns, with a last element of 1."""
        moved = (self.thin @ step + self.full @ step[self.full_columns]).reshape(-1, 3)
        return -np.einsum("nji,nj->ni", self.whiteners, moved)


@dataclass(frozen=True, eq=False)
class Reduction:
    """What the rows say of the shared variables, and how the others follow those."""

    factor: LinearFactor
    columns: Mapping[Key, slice]
    # The own variables' step for a unit step of each shared column, and last for none.
    gain: Array
    eliminated: Mapping[Key, Eliminated]

    def steps(self, shared: Values) -> dict[Key, Array]:
        """Of all variables and the landmarks, once the shared ones have these values."""
        moves = {key: local(key, shared[key], about) for key, about in self.factor.about.items()}
        step = np.concatenate([*moves.values(), [1.0]])
        step = np.concatenate([self.gain @ step, step])
        own = {key: step[columns] for key, columns in self.columns.items()}
        return moves | own | {key: each.steps(step) for key, each in self.eliminated.items()}


class _Rows(NamedTuple):
    """A Jacobian with its residuals, as the columns that all rows touch and those that few do."""

    full_columns: Array
    full: Array
    # Both (rows, touched).
    thin_columns: Array
    thin: Array


class BundleEquations:
    """A variable that is neither own nor shared is held fixed."""

    def __init__(self, own: Mapping[Key, int], shared: Values, shared_sizes: Sequence[int]) -> None:
        ends = np.cumsum([0, *own.values(), *shared_sizes])
        self._columns = {key: slice(*ends[k : k + 2]) for k, key in enumerate((*own, *shared))}
        self._shared, self._own_size = shared, int(ends[len(own)])
        # [J r]ᵀ [J r]: the last column is the gradient.
        self._size = int(ends[-1]) + 1
        self._product = np.zeros((self._size, self._size))
        self._eliminated: dict[Key, Eliminated] = {}

    def add(self, rows: Linearization) -> None:
        if len(rows.residuals):
            self._add(rows)

    def hold(self, sigmas: Mapping[Key, float]) -> None:
        """A prior on the step alone. It keeps what nothing measures where it is."""
        for key, sigma in sigmas.items():
            np.einsum("ii->i", self._product)[self._columns[key]] += sigma**-2

    def add_with_landmarks(self, key: Key, parts: Sequence[Linearization], name: Key) -> None:
        """All rows that touch the landmarks `key`, and fix them. Their step will bear `name`."""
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
        # No camera touches another's columns.
        own = np.flatnonzero(full.any(axis=0))
        self._eliminated[name] = Eliminated(
            whiteners, thin.astype(KEPT), full[:, own].astype(KEPT), own + self._own_size
        )

    def reduce(self) -> Reduction:
        size, product = self._own_size, self._product
        rest, gain = product[size:, size:], np.zeros((0, self._size - size))
        if size:
            own = product[:size, :size].copy()
            # The transpose is in Fortran's order, which LAPACK takes without a copy.
            root = cholesky(own.T, lower=True, overwrite_a=True, check_finite=False)
            half = solve_triangular(root, product[:size, size:], lower=True, check_finite=False)
            gain = -solve_triangular(root, half, lower=True, trans="T", check_finite=False)
            rest = rest - half.T @ half
        factor = LinearFactor.from_information(self._shared, rest[:-1, :-1], rest[:-1, -1])
        columns = {key: span for key, span in self._columns.items() if key not in self._shared}
        return Reduction(factor, columns, gain.astype(KEPT), self._eliminated)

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
        product[np.ix_(columns, columns)] += values.T @ values
        if not found.thin.size:
            return found
        across = _csr(found.thin_columns, found.thin, size).T @ values
        product[:, columns] += across
        product[columns] += across.T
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
            transposed = _csr(found.thin_columns[:, width:], found.thin[:, width:], size).T.tocsr()
            # Only half of the scattered part's own square, as the sum below counts it twice.
            halved = found.thin * np.where(np.arange(found.thin.shape[1]) < width, 1.0, 0.5)
            half = (transposed @ _csr(found.thin_columns, halved, size)).tocoo()
            product[half.row, half.col] += half.data
            product[half.col, half.row] += half.data
        return found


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
