"""Solves the rig on the lines that a 2D lidar draws across boards, and drops those that miss."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import Factor, LinearFactor, split_rows
from calib_nodes.estimation.observability import observable_part, unobservable_directions
from calib_nodes.estimation.problem import Solution
from calib_nodes.estimation.resampling import jackknife
from calib_nodes.estimation.variables import Key, Values, retract
from calib_nodes.methods.boards.board_fit import MIN_WEIGHT
from calib_nodes.methods.boards.diagnostics import BoardView
from calib_nodes.methods.boards.image_board import ImageBoard
from calib_nodes.methods.boards.matching import repeats
from calib_nodes.methods.boards.printed_factors import CORNER_SIGMA_PX, PRINT_PRIOR, GridFactor
from calib_nodes.methods.scanner.line_factor import LINE_ROWS, LineOnBoard
from calib_nodes.methods.scanner.line_search import MIN_VIEWS, Answer, Crossing
from calib_nodes.rig.belief import Belief
from calib_nodes.rig.estimate import TIME
from calib_nodes.rig.keys import LENS, POSE, RIG_KEYS

NOISE_DRAWS = 8


@dataclass(frozen=True, eq=False)
class _Board:
    line: LineOnBoard
    rows: Sequence[Factor]
    grid: GridFactor


@dataclass(frozen=True, eq=False)
class LinesFit:
    solution: Solution
    # All boards as one factor on the rig, no surer than they agree.
    factor: LinearFactor
    crossings: Sequence[Crossing]
    # For each of those, how far its line lies behind its board.
    gaps_m: Sequence[Array]
    # How many of the pose's axes the boards leave open.
    open_count: int


def fit_lines(
    answer: Answer,
    views: Mapping[str, BoardView],
    print_key: Callable[[ImageBoard], Key],
    belief: Belief,
) -> LinesFit | None:
    """`belief` is loose about the answer's pose. None if too few lines fit their boards."""
    crossings = answer.crossings
    while len(crossings) >= MIN_VIEWS:
        counts = repeats(np.array([each.board.corners for each in crossings]))
        boards = [
            _board(each, views[each.view], print_key(each.board), count)
            for each, count in zip(crossings, counts, strict=True)
        ]
        solution, noise, open_count = _solved(boards, crossings, belief)
        weights = [min(solution.robust_weights(row)[0] for row in each.rows) for each in boards]
        if min(weights) > MIN_WEIGHT:
            gaps_m = [each.line.gaps_m(solution.values)[0] for each in boards]
            factor = _summary(boards, solution, noise, belief)
            return LinesFit(solution, factor, crossings, gaps_m, open_count)
        crossings = [c for c, weight in zip(crossings, weights, strict=True) if weight > MIN_WEIGHT]
    return None


def _board(crossing: Crossing, view: BoardView, print_key: Key, count: int) -> _Board:
    line, seen = LineOnBoard(crossing, print_key, count), crossing.board
    points = seen.grid_m, seen.pixels, CORNER_SIGMA_PX * count**0.5
    grid = GridFactor(line.board, print_key, seen.sides, view.camera, *points)
    return _Board(line, split_rows(line, LINE_ROWS), grid)


def _solved(
    boards: Sequence[_Board], crossings: Sequence[Crossing], belief: Belief
) -> tuple[Solution, Array, int]:
    """With the directions that only noise shows held at the start; and the count of those."""
    prints = {each.grid.print_key: PRINT_PRIOR for each in boards}
    start = {**belief.values, **{key: np.zeros(5) for key in prints}}
    start |= {b.line.board: c.board.T_camera_board for b, c in zip(boards, crossings, strict=True)}
    factors = [factor for each in boards for factor in (*each.rows, each.grid)]
    solution, sigmas = belief.problem(factors, prints).solve(start), belief.prior.sigmas[:TIME]
    J, noise = _information(boards, solution)
    unseen = unobservable_directions(J.T @ J, noise, sigmas).T
    if len(unseen):
        held = LinearFactor({POSE: start[POSE]}, 0 * unseen[:, 0], {POSE: 1e3 * unseen / sigmas})
        solution = belief.problem([*factors, held], prints).solve(start, solution.scales)
    return solution, noise, len(unseen)


def _information(boards: Sequence[_Board], solution: Solution) -> tuple[Array, Array]:
    """The lines' Jacobian over the pose, and the information that its own errors alone would give.

    It hangs on the boards' normals, which are noisy, and on the pose, which may be far off.
    """

    def jacobian(values: Values) -> Array:
        return np.vstack([each.line.linearize(values).jacobians[POSE] for each in boards])

    random, keys = np.random.default_rng(0), [POSE, *(each.line.board for each in boards)]
    scales = np.tile([solution.scales[noise] for noise in LINE_ROWS], len(boards))[:, None]
    J, errors = jacobian(solution.values), []
    for _ in range(NOISE_DRAWS):
        steps = {k: random.multivariate_normal(np.zeros(6), solution.covariance(k)) for k in keys}
        moved = {key: retract(key, solution.values[key], step) for key, step in steps.items()}
        errors.append((jacobian({**solution.values, **moved}) - J) / scales)
    return J / scales, np.vstack(errors).T @ np.vstack(errors) / NOISE_DRAWS


def _summary(
    boards: Sequence[_Board], solution: Solution, noise: Array, belief: Belief
) -> LinearFactor:
    shared = (*RIG_KEYS, *(each.grid.print_key for each in boards))
    blocks = [solution.marginalize([*each.rows, each.grid], shared) for each in boards]
    blocks = observable_part(blocks, (POSE,), noise, belief.prior.sigmas[:TIME])
    priors = {**solution.priors, **Belief.of_stage(*blocks).pose_priors}
    return jackknife(blocks, priors, (POSE, LENS), RIG_KEYS)[0]
