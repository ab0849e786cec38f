import pytest

from benchmarks.datasets import SHARED

needs_shared = pytest.mark.skipif(
    not SHARED.is_dir(), reason="needs the real recordings and generators: set CALIB_SHARED"
)
