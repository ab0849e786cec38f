import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calib_nodes.arrays import numbered
from calib_nodes.geometry.groups import outer_sums


@given(st.lists(st.integers(0, 9) | st.integers(0, 2**63 - 1), max_size=40))
def test_keys_are_numbered_in_their_order(keys):
    distinct = sorted(set(keys))
    assert numbered(np.array(keys, np.int64)).tolist() == [distinct.index(key) for key in keys]


@given(st.integers(0, 1000), st.sampled_from([3, 400]), st.booleans())
def test_outer_sums_of_few_rows_or_many_in_any_order(seed, rows, in_order):
    random = np.random.default_rng(seed)
    groups = random.choice([0, 1, 3], rows)
    groups = np.sort(groups) if in_order else groups
    left, right, expected = random.random((rows, 2)), random.random((rows, 3)), np.zeros((5, 2, 3))
    np.add.at(expected, groups, left[:, :, None] * right[:, None])
    assert outer_sums(groups, left, right, 5) == pytest.approx(expected)
