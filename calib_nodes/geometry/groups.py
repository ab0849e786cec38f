"""Sums and means over rows that are numbered into groups."""

from itertools import pairwise

import numpy as np
from scipy import sparse

from calib_nodes.arrays import Array

# Above this many rows per group, one dense product per group is quicker than one sparse product.
MANY_ROWS = 30


def sums(groups: Array, values: Array, count: int = 0) -> Array:
    rows, count = len(groups), count or groups.max(initial=-1) + 1
    adder = sparse.csc_matrix((np.ones(rows), groups, np.arange(rows + 1)), (count, rows))
    width = int(np.prod(values.shape[1:]))
    return (adder @ values.reshape(rows, width)).reshape(count, *values.shape[1:])


def means(groups: Array, values: Array) -> Array:
    return (sums(groups, values).T / np.maximum(np.bincount(groups), 1)).T


def outer_sums(groups: Array, left: Array, right: Array, count: int = 0) -> Array:
    """The sum of each group's outer products."""
    rows, width = left.shape
    count = count or groups.max(initial=-1) + 1
    if rows > MANY_ROWS * count and (groups[1:] >= groups[:-1]).all():
        ends = np.searchsorted(groups, np.arange(count + 1))
        return np.array([left[a:b].T @ right[a:b] for a, b in pairwise(ends)])
    places = (width * groups[:, None] + np.arange(width)).ravel()
    layout = (left.ravel(), places, np.arange(0, left.size + 1, width))
    products = sparse.csc_matrix(layout, (count * width, rows)) @ right
    return products.reshape(count, width, right.shape[1])


def cell_keys(points: Array, cell_m: float | Array) -> Array:
    """An integer key for each point's grid cell. The grid may be two million cells wide."""
    cells = np.floor(points / cell_m).astype(np.int64)
    return (cells[:, 0] << 42) + (cells[:, 1] << 21) + cells[:, 2]
