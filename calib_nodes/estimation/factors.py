"""The solver's view of a measurement: whitened residuals, and their Jacobians by variable."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from calib_nodes.arrays import Array
from calib_nodes.estimation.variables import (
    POSE_KIND,
    Key,
    Noise,
    Values,
    local,
    padded,
    retract,
    tangent_size,
)

# With the information matrix scaled to a unit diagonal, a smaller eigenvalue is rounding error.
RANK_TOLERANCE = 1e-11


@dataclass(frozen=True, eq=False)
class Blocks:
    """A sparse Jacobian for a variable of shape (count, d). Residual i depends only on the
    variable's row `index[i]`, with the derivatives `values[i]`."""

    index: Array
    values: Array
    count: int

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.values), self.count * self.values.shape[1]

    def __matmul__(self, vector: Array) -> Array:
        return np.einsum("ni,ni->n", self.values, vector.reshape(self.count, -1)[self.index])

    def __mul__(self, weights: Array) -> "Blocks":
        return Blocks(self.index, self.values * weights, self.count)

    def tocsr(self) -> sparse.csr_matrix:
        width = self.values.shape[1]
        columns = width * self.index[:, None] + np.arange(width)
        starts = np.arange(0, self.values.size + 1, width)
        return sparse.csr_matrix((self.values.ravel(), columns.ravel(), starts), self.shape)


class Linearization(NamedTuple):
    residuals: Array
    # Arrays, `Blocks` or scipy sparse matrices. A Jacobian may have fewer columns than its variable
    # has elements, and then covers the leading ones.
    jacobians: Mapping[Key, Any]


class Factor(ABC):
    # The variance component that rescales these residuals, if any.
    noise: Noise | None = None
    # The robust kernel gives one weight to each group of this many consecutive residuals. 0 turns
    # the kernel off.
    robust_block: int = 0

    @abstractmethod
    def linearize(self, values: Values) -> Linearization: ...


@dataclass(frozen=True, eq=False)
class LinearFactor(Factor):
    """A linearised factor, `r = residuals + J (x - about)`, small enough to send between nodes."""

    about: Values
    residuals: Array
    jacobians: Mapping[Key, Any]
    noise: Noise | None = None
    robust_block: int = 0

    @classmethod
    def from_information(
        cls, about: Values, information: Array, gradient: Array | None = None
    ) -> "LinearFactor":
        """`information` runs over the keys of `about` in order, and may be singular."""
        scale = np.sqrt(np.maximum(np.diag(information), 1e-14))
        # Skip the all-zero columns: a box face is hit by only a few of a dense lidar's rings.
        met = np.flatnonzero(information.any(axis=0))
        scaled = information[np.ix_(met, met)] / np.outer(scale[met], scale[met])
        strengths, axes = np.linalg.eigh(scaled)
        seen = strengths > RANK_TOLERANCE
        roots, directions = np.sqrt(strengths[seen]), np.zeros((len(scale), seen.sum()))
        directions[met] = axes[:, seen]
        residuals = 0 * roots if gradient is None else (gradient / scale) @ directions / roots
        ends = np.cumsum([tangent_size(key, value) for key, value in about.items()])
        parts = np.split((directions * roots).T * scale, ends[:-1], axis=1)
        return cls(dict(about), residuals, dict(zip(about, parts, strict=True)))

    def linearize(self, values: Values) -> Linearization:
        residuals = self.residuals
        for key, jacobian in self.jacobians.items():
            value, size = values.get(key), jacobian.shape[1]
            if key.kind != POSE_KIND:
                value = padded(None if value is None else value.ravel(), size)
            assert value is not None
            residuals = residuals + jacobian @ local(key, value, self.about.get(key))
        return Linearization(residuals, self.jacobians)

    def columns(self, keys: Collection[Key]) -> Array:
        return np.hstack([np.zeros((len(self.residuals), 0)), *(self.jacobians[k] for k in keys)])

    def with_error(self, effect: Array) -> "LinearFactor":
        """Marginalises out an extra Gaussian error. Each column of `effect` is the change of the
        residuals for 1σ of one of its components."""
        directions, sizes, _ = np.linalg.svd(effect, full_matrices=False)
        shrink = directions * (1 - 1 / np.sqrt(1 + sizes**2))
        return self.transformed(np.eye(len(effect)) - shrink @ directions.T)

    def renamed(self, names: Mapping[Key, Key]) -> "LinearFactor":
        about, jacobians = (
            {names.get(key, key): value for key, value in held.items()}
            for held in (self.about, self.jacobians)
        )
        return replace(self, about=about, jacobians=jacobians)

    def scaled(self, by: float) -> "LinearFactor":
        jacobians = {key: by * jacobian for key, jacobian in self.jacobians.items()}
        return replace(self, residuals=by * self.residuals, jacobians=jacobians)

    def rows(self, keep: Array) -> "LinearFactor":
        jacobians = {key: jacobian[keep] for key, jacobian in self.jacobians.items()}
        return replace(self, residuals=self.residuals[keep], jacobians=jacobians)

    def transformed(self, rows: Array) -> "LinearFactor":
        jacobians = {key: rows @ jacobian for key, jacobian in self.jacobians.items()}
        return replace(self, residuals=rows @ self.residuals, jacobians=jacobians)


def split_rows(factor: Factor, parts: Mapping[Noise, tuple[Array, int]]) -> list[Factor]:
    """Splits a factor by noise model. `parts` gives each one's row indices and `robust_block`."""
    latest: list[Any] = [None, None]

    class Rows(Factor):
        def __init__(self, noise: Noise, rows: Array, block: int) -> None:
            self.noise, self._rows, self.robust_block = noise, rows, block

        def linearize(self, values: Values) -> Linearization:
            if latest[0] is not values:
                latest[:] = values, factor.linearize(values)
            residuals, jacobians = latest[1]
            return Linearization(
                residuals[self._rows], {k: J[self._rows] for k, J in jacobians.items()}
            )

    return [Rows(noise, *part) for noise, part in parts.items() if len(part[0])]


def dense(jacobian: Any) -> Array:
    return jacobian if isinstance(jacobian, np.ndarray) else jacobian.tocsr().toarray()


def numeric_jacobian(residuals: Any, values: Values, key: Key, step: float = 1e-6) -> Array:
    """The Jacobian of the function `residuals(values)` for `key`, by central differences."""
    columns = [
        residuals({**values, key: retract(key, values[key], nudge)})
        - residuals({**values, key: retract(key, values[key], -nudge)})
        for nudge in step * np.eye(tangent_size(key, values[key]))
    ]
    return np.stack(columns, axis=-1) / (2 * step)
