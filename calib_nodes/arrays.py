"""The array type used in annotations, and what numpy lacks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def numbered(keys: Array) -> Array:
    """Each non-negative key's index among the distinct keys, as `np.unique`'s `return_inverse`.

    The positions are packed into the keys' low bits, because a sort costs a third of an argsort.
    """
    bits = len(keys).bit_length()
    if int(keys.max(initial=0)).bit_length() + bits > 63:
        return np.unique(keys, return_inverse=True)[1]
    ordered = np.sort(keys << bits | np.arange(len(keys)))
    sorted_keys, found = ordered >> bits, np.zeros(len(keys), np.intp)
    found[ordered[1:] & (1 << bits) - 1] = np.cumsum(sorted_keys[1:] != sorted_keys[:-1])
    return found


def renumbered(groups: Array) -> Array:
    """As `numbered`, with no sort, for groups that are small numbers already."""
    return (np.cumsum(np.bincount(groups) > 0) - 1)[groups]


def ranks(groups: Array) -> Array:
    """For each element, how many earlier elements are in the same group."""
    order = np.argsort(groups, kind="stable")
    found = np.empty(len(groups), int)
    found[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return found
