import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calib_nodes.estimation.bundle import LANDMARKS_A_PRODUCT, Band, BundleEquations
from calib_nodes.estimation.factors import Blocks, Linearization
from calib_nodes.estimation.variables import Key

from support.bundles import densified

PATH, DELAYS, PLANES, RINGS, LENS, POINTS, FIXED = map(Key, "abcdefg")
OWN, SHARED = {PATH: 18, DELAYS: 4, PLANES: 9}, {RINGS: 5, LENS: 4}
HOLD_SIGMA = 2.0


def random_rows(random, count, keys, landmarks):
    def values(width):
        return random.normal(size=(count, width))

    jacobians = {
        PATH: Band(3 * np.sort(random.integers(0, 5, count)), values(6)),
        DELAYS: Band(random.integers(0, 4, count), values(1)),
        PLANES: Blocks(random.integers(0, 3, count), values(3), 3),
        RINGS: Blocks(random.integers(0, 5, count), values(1), 5),
        # It may cover only a variable's first elements.
        LENS: values(random.integers(3, 5)),
        POINTS: Blocks(random.permutation(count) % landmarks, values(3), landmarks),
        FIXED: values(2),
    }
    return Linearization(random.normal(size=count), {key: jacobians[key] for key in keys})


some_keys = st.lists(st.sampled_from([*OWN, *SHARED, FIXED]), unique=True)


@given(
    st.integers(0, 1000),
    st.sampled_from([1, 7, LANDMARKS_A_PRODUCT + 3]),
    st.sampled_from([OWN, {}]),
    some_keys,
    some_keys,
    some_keys,
)
def test_the_reduced_equations_give_what_a_dense_solve_does(seed, count, own, plain, seen, touched):
    random, sizes = np.random.default_rng(seed), {**SHARED, **own, POINTS: 3 * count}
    about = {key: random.normal(size=size) for key, size in SHARED.items()}
    # The first rows fix every shared variable.
    alone = [Linearization(random.normal(size=n), {key: np.eye(n)}) for key, n in SHARED.items()]
    alone += [random_rows(random, 40, plain, count), random_rows(random, 0, plain, count)]
    with_points = [
        random_rows(random, 6 * count, [POINTS, *seen], count),
        random_rows(random, count, [POINTS, *touched], count),
    ]
    equations = BundleEquations(own, about, list(SHARED.values()))
    for rows in alone:
        equations.add(rows)
    equations.add_with_landmarks(POINTS, with_points, POINTS)
    equations.hold(dict.fromkeys(own, HOLD_SIGMA))
    reduction = equations.reduce()

    held = [Linearization(np.zeros(n), {key: np.eye(n) / HOLD_SIGMA}) for key, n in own.items()]
    parts = [*alone, *with_points, *held]
    J = np.block(
        [
            [densified(J.get(key, np.zeros((len(r), 0))), n) for key, n in sizes.items()]
            for r, J in parts
        ]
    )
    covariance = np.linalg.inv(J.T @ J)
    step = -covariance @ J.T @ np.concatenate([rows.residuals for rows in parts])
    steps = dict(zip(sizes, np.split(step, np.cumsum(list(sizes.values()))[:-1]), strict=True))

    root, size = reduction.factor.columns(SHARED), sum(SHARED.values())
    assert np.linalg.inv(root.T @ root) == pytest.approx(covariance[:size, :size], abs=1e-8)
    assert -np.linalg.pinv(root) @ reduction.factor.residuals == pytest.approx(
        step[:size], abs=1e-7
    )
    found = reduction.steps({key: about[key] + steps[key] for key in SHARED})
    assert set(found) == {*own, *SHARED, POINTS}
    for key, each in found.items():
        assert each.ravel() == pytest.approx(steps[key], abs=1e-5)


@given(st.integers(0, 1000))
def test_a_probe_is_tested_as_if_it_were_free_but_moves_nothing(seed):
    random, count, own = np.random.default_rng(seed), 7, {PATH: 18, PLANES: 9}
    about = {key: random.normal(size=size) for key, size in SHARED.items()}
    rows = random_rows(random, 200, [POINTS, *OWN, *SHARED], count)

    def reduced(shared, probes=None):
        equations = BundleEquations(own, shared, [len(each) for each in shared.values()], probes)
        equations.add_with_landmarks(POINTS, [rows], POINTS)
        equations.hold(dict.fromkeys(own, HOLD_SIGMA))
        return equations.reduce()

    moved = {key: value + random.normal(size=len(value)) for key, value in about.items()}
    probing, zero = reduced(about, {DELAYS: 4}), {DELAYS: np.zeros(4)}
    for key, step in reduced(about).steps(moved).items():
        assert probing.steps(moved)[key] == pytest.approx(step, abs=1e-5)
    residuals, jacobians = reduced(about | zero).factor.linearize(moved | zero)
    found, J = probing.probed(DELAYS, moved), jacobians[DELAYS]
    root = found.jacobians[DELAYS]
    assert root.T @ root == pytest.approx(J.T @ J, abs=1e-7)
    assert found.residuals @ root == pytest.approx(residuals @ J, abs=1e-7)


@given(st.integers(0, 1000), st.integers(0, 4))
def test_a_singular_problem_keeps_only_the_rows_that_it_has(seed, rank):
    random = np.random.default_rng(seed)
    J = random.normal(size=(rank, 5)) * 10.0 ** random.integers(-3, 4, 5)
    residuals, equations = random.normal(size=rank), BundleEquations({}, {LENS: np.zeros(5)}, [5])
    equations.add(Linearization(residuals, {LENS: J}))
    factor = equations.reduce().factor
    root = factor.jacobians[LENS]
    assert len(root) == rank
    assert root.T @ root == pytest.approx(J.T @ J, rel=1e-6)
    assert factor.residuals @ root == pytest.approx(residuals @ J, rel=1e-6)
