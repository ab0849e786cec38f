"""The array type used in annotations, and what numpy lacks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def ranks(groups: Array) -> Array:
    """For each element, how many before it are of its group."""
    order = np.argsort(groups, kind="stable")
    found = np.empty(len(groups), int)
    found[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return found
