"""Solves the rig on the lines that a 2D lidar draws across boards, and drops those that miss."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import Factor, LinearFactor, split_rows
from calib_nodes.estimation.observability import observable_part, unobservable_directions
from calib_nodes.estimation.problem import Solution
from calib_nodes.estimation.resampling import jackknife
from calib_nodes.estimation.variables import Key, Prior, Values, retract
from calib_nodes.geometry.poses import pose, shortest_turn, skew, tangents
from calib_nodes.methods.boards.board_fit import MIN_WEIGHT
from calib_nodes.methods.boards.diagnostics import BoardView
from calib_nodes.methods.boards.image_board import ImageBoard
from calib_nodes.methods.boards.lidar_corners import BEAM_WIDTH_BIAS, BEAM_WIDTH_BIAS_PRIOR
from calib_nodes.methods.boards.matching import repeats
from calib_nodes.methods.boards.printed_factors import CORNER_SIGMA_PX, PRINT_PRIOR, GridFactor
from calib_nodes.methods.scanner.line_factor import LINE_ROWS, EndsOnOutline, LineOnBoard
from calib_nodes.methods.scanner.line_search import MIN_VIEWS, SAME_DEG, Answer, Crossing
from calib_nodes.rig.belief import Belief
from calib_nodes.rig.estimate import TIME
from calib_nodes.rig.keys import LENS, POSE, RIG_KEYS

NOISE_DRAWS, HELD = 8, 1e5
# If the boards lean by less than this RMS angle, they count as upright.
UPRIGHT_RAD = np.radians(3.0)
# The distance of each side of a board from its print's centre, and the σ of the four margins.
OUTLINE, MARGIN_SIGMA_M = Key("outline"), 0.03


@dataclass(frozen=True, eq=False)
class _Board:
    line: LineOnBoard
    rows: Sequence[Factor]
    grid: GridFactor
    ends: Sequence[EndsOnOutline] = ()

    @property
    def factors(self) -> list[Factor]:
        return [*self.rows, self.grid, *self.ends]


@dataclass(frozen=True, eq=False)
class LinesFit:
    solution: Solution
    # All boards as one factor on the rig, widened by a jackknife over the boards.
    factor: LinearFactor
    crossings: Sequence[Crossing]
    # For each crossing, the distances of its returns behind the board's plane.
    gaps_m: Sequence[Array]
    # The number of the pose's directions that the boards leave unobservable.
    open_count: int


def fit_lines(
    answer: Answer,
    views: Mapping[str, BoardView],
    print_key: Callable[[ImageBoard], Key],
    belief: Belief,
) -> LinesFit | None:
    """`belief` has a loose prior at the answer's pose. None if too few lines fit their boards."""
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
            if not open_count:
                boards, solution = _with_ends(boards, crossings, counts, solution, belief)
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
    """Solves with the unobservable directions fixed at their initial values.

    Also returns the information that noise alone gives, and the number of those directions.
    """
    prints = {each.grid.print_key: PRINT_PRIOR for each in boards}
    start = {**belief.values, **{key: np.zeros(5) for key in prints}}
    start |= {b.line.board: c.board.T_camera_board for b, c in zip(boards, crossings, strict=True)}
    factors = [factor for each in boards for factor in each.factors]
    sigmas, level = belief.prior.sigmas[:TIME], np.zeros((0, 6))
    if (up := _upright_axis(crossings, start[POSE])) is not None:
        # Upright boards do not show the sign of the scan's tilt, so take the scan as level.
        R, t = start[POSE][:3, :3], start[POSE][:3, 3]
        start[POSE] = pose(shortest_turn(R[:, 2], up) @ R, t)
        level = HELD * block_diag(tangents(up[None])[0], up)
        factors.append(LinearFactor({POSE: start[POSE]}, np.zeros(2), {POSE: level[:2]}))
    solution = belief.problem(factors, prints).solve(start)
    J, noise = _information(boards, solution)
    noise += level.T @ level
    unseen = unobservable_directions(J.T @ J, noise, sigmas).T
    if len(unseen):
        held = LinearFactor({POSE: start[POSE]}, 0 * unseen[:, 0], {POSE: HELD * unseen / sigmas})
        solution = belief.problem([*factors, held], prints).solve(start, solution.scales)
    return solution, noise, len(unseen)


def _upright_axis(crossings: Sequence[Crossing], T_camera_lidar: Array) -> Array | None:
    """The direction that lies in every board's plane, if there is one near the lidar's z."""
    normals = np.array([each.board.normal for each in crossings])
    variances, axes = np.linalg.eigh(normals.T @ normals / len(normals))
    along = axes[:, 0] @ T_camera_lidar[:3, 2]
    is_upright = variances[0] < UPRIGHT_RAD**2 and abs(along) > np.cos(np.radians(SAME_DEG))
    return np.sign(along) * axes[:, 0] if is_upright else None


def _with_ends(
    boards: Sequence[_Board],
    crossings: Sequence[Crossing],
    counts: Array,
    by_planes: Solution,
    belief: Belief,
) -> tuple[list[_Board], Solution]:
    """Adds the lines' ends. Which side each ends on is known only after the fit to the planes."""
    ended, start = [], {**by_planes.values, BEAM_WIDTH_BIAS: np.zeros(1)}
    priors, margins_m = (
        {BEAM_WIDTH_BIAS: BEAM_WIDTH_BIAS_PRIOR},
        defaultdict[Key, list[float]](list),
    )
    for board, crossing, count in zip(boards, crossings, counts, strict=True):
        outline = OUTLINE.of(board.grid.print_key.sensor)
        ends = EndsOnOutline(crossing, board.line, outline, count)
        start[outline], priors[board.grid.print_key] = (
            board.grid.extent_m.repeat(2) / 2,
            PRINT_PRIOR,
        )
        margins_m[outline] += list((ends.reaches_m(start) - start[outline]).max(axis=1))
        ended.append(replace(board, ends=(ends,)))
    for outline, own in margins_m.items():
        start[outline] = start[outline] + np.median(own)
        priors[outline] = Prior(MARGIN_SIGMA_M, start[outline], heavy_tailed=True)
    factors = [factor for each in ended for factor in each.factors]
    return ended, belief.problem(factors, priors).solve(start, by_planes.scales)


def _information(boards: Sequence[_Board], solution: Solution) -> tuple[Array, Array]:
    """The lines' Jacobian for the pose, and the spurious information that its own noise gives.

    That noise comes from the boards' normals and from the pose, and is found by sampling them.
    """

    def jacobian(values: Values) -> Array:
        J = np.vstack([each.line.linearize(values).jacobians[POSE] for each in boards])
        # Take rotations about the lines' centre, so that a moved pivot does not count as noise.
        J[:, :3] += J[:, 3:] @ skew((values[POSE] - solution.values[POSE])[:3, :3] @ centre)
        return J

    centre = np.mean([each.line.centre for each in boards], axis=0)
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
    shared = set(solution.values) - {each.line.board for each in boards}
    blocks = [solution.marginalize(each.factors, shared) for each in boards]
    blocks = observable_part(blocks, (POSE,), noise, belief.prior.sigmas[:TIME])
    priors = {**solution.priors, **Belief.of_stage(*blocks).pose_priors}
    return jackknife(blocks, priors, (POSE, LENS), RIG_KEYS)[0]
