"""Turns a MAT-file on the standard input into JSON.

It runs as a process of its own, because scipy's reader can crash on a damaged file.
"""

import io
import json
import sys
from typing import Any

import numpy as np

MAX_VALUES = 16


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) and value.size <= MAX_VALUES else None


if __name__ == "__main__":
    from scipy.io import loadmat

    variables = loadmat(io.BytesIO(sys.stdin.buffer.read()), simplify_cells=True)
    json.dump(variables, sys.stdout, default=_plain)
