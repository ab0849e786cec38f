"""Sparse normal equations, with block-diagonal variables eliminated by the Schur complement."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrf, dpotri

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import Blocks, Linearization
from calib_nodes.estimation.variables import Key
from calib_nodes.geometry.groups import outer_sums

# Added to the diagonal, once scaled to 1, to cover rounding error in unconstrained directions.
RIDGE = 1e-12
# If a Jacobian has more columns than this, its all-zero columns are skipped.
WIDE = 64


@dataclass(frozen=True)
class Layout:
    """Each kept variable's columns in the reduced system, and each eliminated variable's shape."""

    columns: Mapping[Key, Array]
    eliminated: Mapping[Key, tuple[int, int]]

    @property
    def size(self) -> int:
        return sum(map(len, self.columns.values()))

    def of(self, keys: Collection[Key]) -> Array:
        return np.concatenate([np.zeros(0, int), *(self.columns[key] for key in keys)])


@dataclass(frozen=True, eq=False)
class Terms:
    """One factor's JᵀWJ and JᵀWr, over the columns and the eliminated variable that it touches."""

    columns: Array
    hessian: Array
    gradient: Array
    key: Key | None = None
    # The eliminated variable's Hessian blocks (m, d, d), their coupling to the columns (m, d,
    # columns), and their gradient (m, d).
    own: Array = field(default_factory=lambda: np.zeros(0))
    coupling: Array = field(default_factory=lambda: np.zeros(0))
    own_gradient: Array = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def of(cls, linear: Linearization, weights: Array, layout: Layout) -> "Terms":
        reduced = {key: J for key, J in linear.jacobians.items() if key in layout.columns}
        full = [key for key, J in reduced.items() if isinstance(J, np.ndarray)]
        thin = [key for key in reduced if key not in full]
        columns = [layout.columns[key][: reduced[key].shape[1]] for key in (*thin, *full)]
        for number, key in enumerate(full, len(thin)):
            # An edge depends on two faces out of hundreds, and JᵀJ grows with the columns squared.
            if reduced[key].shape[1] > WIDE:
                touched = reduced[key].any(axis=0)
                reduced[key], columns[number] = reduced[key][:, touched], columns[number][touched]
        # Append the residuals as a last column, so that one product gives JᵀWJ and JᵀWr.
        D = np.column_stack([*(reduced[key] for key in full), linear.residuals])
        S = sparse.hstack([reduced[key].tocsr() for key in thin], "csr") if thin else None
        # BLAS computes only half of the product of a matrix with itself.
        weighted = D if (weights == 1).all() else D * weights[:, None]
        product = D.T @ weighted
        if S is not None:
            across = S.T @ weighted
            scaled = (S.data * weights.repeat(np.diff(S.indptr)), S.indices, S.indptr)
            square = (S.T.tocsr() @ sparse.csr_matrix(scaled, S.shape)).toarray()
            product = np.block([[square, across], [across.T, product]])
        shared = (np.concatenate([np.zeros(0, int), *columns]), product[:-1, :-1], product[:-1, -1])
        own = [key for key in linear.jacobians if key in layout.eliminated]
        if not own:
            return cls(*shared)
        (key,) = own
        blocks, coupling = _block_products(linear.jacobians[key], weights, S, D)
        return cls(*shared, key, blocks, coupling[..., :-1], coupling[..., -1])

    def with_residuals(self, linear: Linearization, layout: Layout) -> "Terms":
        """For the same Jacobians with unit weights and nothing eliminated: only Jᵀr changes."""
        gradient = np.zeros(layout.size)
        for key, J in linear.jacobians.items():
            gradient[layout.columns[key][: J.shape[1]]] = linear.residuals @ J
        return replace(self, gradient=gradient[self.columns])

    def places(self, layout: Layout) -> Array:
        """The indices of `hessian` in the flattened full Hessian. Flat indexing is far faster."""
        return self.columns[:, None] * layout.size + self.columns


def _block_products(jacobian: Any, weights: Array, S: Any, D: Array) -> tuple[Array, Array]:
    """For each block of an eliminated variable's Jacobian J, returns JᵀWJ and JᵀW[S D]."""
    if not isinstance(jacobian, Blocks):
        jacobian = Blocks(np.zeros(len(jacobian), int), jacobian, 1)
    weighted = Blocks(jacobian.index, jacobian.values * weights[:, None], jacobian.count)
    both = np.hstack([jacobian.values, D])
    products = outer_sums(jacobian.index, weighted.values, both, jacobian.count)
    blocks, coupling = np.split(products, [jacobian.values.shape[1]], axis=2)
    if S is None:
        return blocks, coupling
    thin = (weighted.tocsr().T.tocsr() @ S).toarray().reshape(*blocks.shape[:2], -1)
    return blocks, np.concatenate([thin, coupling], axis=2)


class NormalEquations:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.hessian, self.gradient = np.zeros((layout.size,) * 2), np.zeros(layout.size)
        # For each eliminated variable: its Hessian blocks, and their coupling to the kept variables
        # with the gradient appended as a last column.
        self._own: dict[Key, tuple[Array, Array]] = {}

    def add(self, terms: Terms, weight: float) -> None:
        self.hessian.ravel()[terms.places(self.layout)] += weight * terms.hessian
        self.gradient[terms.columns] += weight * terms.gradient
        if terms.key is not None:
            blocks, coupling = self._blocks(terms.key)
            blocks += weight * terms.own
            coupling[..., terms.columns] += weight * terms.coupling
            coupling[..., -1] += weight * terms.own_gradient

    def add_prior(self, key: Key, information: Array, offset: Array) -> None:
        if key in self.layout.columns:
            columns = self.layout.columns[key]
            self.hessian[columns, columns] += information
            self.gradient[columns] += information * offset
        else:
            blocks, coupling = self._blocks(key)
            np.einsum("mii->mi", blocks)[:] += information.reshape(blocks.shape[:2])
            coupling[..., -1] += (information * offset).reshape(blocks.shape[:2])

    def reduced(self, damping: float = 0.0) -> "Reduced":
        if not self._own and not damping:
            return Reduced(self.hessian, self.gradient, {})
        size = self.layout.size
        product = np.column_stack([self.hessian, self.gradient])
        gains = {}
        for key, (blocks, coupling) in self._own.items():
            diagonal = np.einsum("mii->mi", blocks)
            extra = (damping + RIDGE) * diagonal + RIDGE
            inverse = np.linalg.inv(blocks + extra[..., None] * np.eye(blocks.shape[1]))
            gains[key] = inverse, inverse @ coupling
            flat = coupling.reshape(-1, size + 1)
            product -= flat[:, :-1].T @ gains[key][1].reshape(-1, size + 1)
        # Damp after the Schur complement. The diagonal is larger before it, and would damp a weakly
        # constrained direction too much.
        product[np.diag_indices(size)] *= 1 + damping
        return Reduced(product[:, :-1], product[:, -1], gains)

    def _blocks(self, key: Key) -> tuple[Array, Array]:
        if key not in self._own:
            count, width = self.layout.eliminated[key]
            shapes = (count, width, width), (count, width, self.layout.size + 1)
            self._own[key] = np.zeros(shapes[0]), np.zeros(shapes[1])
        return self._own[key]


@dataclass(frozen=True, eq=False)
class Reduced:
    hessian: Array
    gradient: Array
    # For each eliminated variable with Hessian blocks A: A⁻¹, and A⁻¹ [coupling, gradient].
    gains: Mapping[Key, tuple[Array, Array]]

    def solve(self, layout: Layout) -> "Posterior":
        covariance = inverse(self.hessian)
        step = -covariance @ self.gradient
        steps = {key: step[columns] for key, columns in layout.columns.items()}
        for key, (_, gain) in self.gains.items():
            steps[key] = -(gain @ np.append(step, 1.0)).ravel()
        return Posterior(layout, steps, covariance, self.gains)


@dataclass(frozen=True, eq=False)
class Posterior:
    """The Gauss-Newton step, and the covariance of the estimate after that step."""

    layout: Layout
    steps: Mapping[Key, Array]
    covariance: Array
    gains: Mapping[Key, tuple[Array, Array]]
    _blocks: dict[Key, tuple[Array, Array]] = field(default_factory=dict)

    def block_covariances(self, key: Key) -> tuple[Array, Array]:
        """For an eliminated variable: each block's covariance, and its cross-covariance with the
        kept variables."""
        if key not in self._blocks:
            own, gain = self.gains[key][0], self.gains[key][1][..., :-1]
            cross = -(gain.reshape(-1, gain.shape[2] or 1) @ self.covariance) if gain.size else gain
            cross = cross.reshape(gain.shape)
            self._blocks[key] = own - cross @ np.swapaxes(gain, 1, 2), cross
        return self._blocks[key]

    def variances(self, key: Key) -> Array:
        if key in self.layout.columns:
            return np.diag(self.covariance)[self.layout.columns[key]]
        return np.einsum("mii->mi", self.block_covariances(key)[0]).ravel()

    def leverage(self, terms: Terms) -> float:
        """The trace of the hat matrix: the degrees of freedom that the fit takes from a factor."""
        total = float(np.vdot(terms.hessian, self.covariance.take(terms.places(self.layout))))
        if terms.key is not None:
            own, cross = self.block_covariances(terms.key)
            across = np.vdot(terms.coupling, cross[..., terms.columns])
            total += float(np.vdot(terms.own, own) + 2 * across)
        return total


def inverse(information: Array) -> Array:
    """Inverts a symmetric matrix whose diagonal may span many orders of magnitude."""
    if len(information) > WIDE and (alone := np.count_nonzero(information, axis=1) < 2).any():
        # Invert uncoupled elements directly, such as rings that hit no face and have only priors.
        diagonal = np.diag(information)
        found = np.diag(1 / (diagonal + RIDGE * np.maximum(diagonal, RIDGE)))
        coupled = np.ix_(~alone, ~alone)
        found[coupled] = _dense_inverse(information[coupled])
        return found
    return _dense_inverse(information)


def _dense_inverse(information: Array) -> Array:
    if not information.size:
        return information
    scale = 1 / np.sqrt(np.maximum(np.diag(information), RIDGE))
    scaled = information * scale
    scaled *= scale[:, None]
    scaled[np.diag_indices(len(scale))] += RIDGE
    root, failed = dpotrf(scaled)
    if failed:
        strengths, directions = np.linalg.eigh(scaled)
        found = (directions / np.maximum(strengths, RIDGE)) @ directions.T
    else:
        # LAPACK fills only the upper triangle.
        upper = dpotri(root, overwrite_c=True)[0]
        found = np.add(upper, upper.T, out=scaled)
        found[np.diag_indices(len(scale))] /= 2
    found *= scale
    found *= scale[:, None]
    return found
