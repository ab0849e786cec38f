"""Jointly fits the intrinsics and extrinsics of cameras that saw a board at the same instants."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import Factor
from calib_nodes.estimation.problem import Problem, Solution
from calib_nodes.estimation.variables import Key
from calib_nodes.geometry.poses import invert, kabsch, lengths, pose, rotation_matrix, transform
from calib_nodes.methods.lens.boards import MIN_VIEWS, BoardView, PatternFactor
from calib_nodes.methods.lens.fit import LensFit, resampled
from calib_nodes.methods.lens.forms import NUMBERS
from calib_nodes.methods.lens.sheet import SHEET_PRIOR
from calib_nodes.rig.keys import POSE

# Two cameras saw the board at one place if its points agree to this share of their distance.
AGREE_SHARE = 0.04


@dataclass(frozen=True, eq=False)
class Together:
    # Its variables include `NUMBERS.of(camera)`, and for all cameras but the first
    # `POSE.of(camera)`, which is T_camera_first.
    solution: Solution
    converged: bool
    # For each camera that was placed, how many of its views agree with another camera's.
    shared_views: Mapping[str, int]


def solve_together(fits: Mapping[str, LensFit]) -> Together:
    """A camera that shares too few views with those before it is left out."""
    first, *waiting = fits
    mounts, shared = {first: np.eye(4)}, dict[str, int]()
    views = {first: cast(Sequence[BoardView], fits[first].problem.blocks)}
    boards = {view.key: fits[first].solution.values[view.key] for view in views[first]}
    # Several passes: a camera that shares no view with the first may share some with a later one.
    for camera in waiting * len(waiting):
        if camera not in mounts and (placed := _place(camera, fits[camera], boards)):
            mounts[camera], views[camera], own, shared[camera] = placed
            boards = {key: invert(mounts[camera]) @ T for key, T in own.items()} | boards
    start, priors = dict(boards), {}
    by_board: dict[Key, list[Factor]] = defaultdict(list)
    for camera, T in mounts.items():
        fit, numbers, mount = fits[camera], NUMBERS.of(camera), POSE.of(camera)
        start |= {numbers: fit.solution.values[NUMBERS]} | ({mount: T} if camera != first else {})
        priors[numbers] = fit.form.prior(fit.lens.focal_px)
        for view in views[camera]:
            start[view.sheet], priors[view.sheet] = fit.solution.values[view.sheet], SHEET_PRIOR
            factor = PatternFactor(view, fit.form, numbers, None if camera == first else mount)
            by_board[view.key].append(factor)
    factors = [factor for own in by_board.values() for factor in own]
    solution = Problem(factors, priors).solve(start, fits[first].solution.scales)
    kept = [key for key in start if key not in boards]
    blocks = [solution.marginalize(own, kept) for own in by_board.values()]
    tested = [key for key in kept if key.kind in (NUMBERS.kind, POSE.kind)]
    return Together(resampled(solution, blocks, tested), solution.converged, shared)


def _place(
    camera: str, fit: LensFit, boards: Mapping[Key, Array]
) -> tuple[Array, list[BoardView], dict[Key, Array], int] | None:
    """Place a camera against the board poses known so far. None if too few views agree.

    Returns T_camera_first, the views with their points numbered as the other cameras number them,
    the board poses, and the number of views that agree. A view that disagrees, as when the board
    moved between the exposures, gets a board pose of its own.
    """
    views, values = cast(Sequence[BoardView], fit.problem.blocks), fit.solution.values
    ways = [(v, turn) for v in views if v.key in boards for turn in v.quarter_turns]
    if not ways:
        return None
    turns = pose(rotation_matrix([[0.0, 0.0, turn * np.pi / 2] for _, turn in ways]))
    here = np.array([values[view.key] for view, _ in ways]) @ invert(turns)
    there = np.array([boards[view.key] for view, _ in ways])
    ours, theirs = (
        np.array([transform(T, view.corners_m) for T, (view, _) in zip(poses, ways, strict=True)])
        for poses in (here, there)
    )

    def gaps(T: Array) -> Array:
        return (lengths(transform(T, theirs) - ours) / lengths(ours)).max(axis=1)

    T = min(here @ invert(there), key=lambda T: np.minimum(gaps(T), 2 * AGREE_SHARE).sum())
    a, b = (points[gaps(T) < 2 * AGREE_SHARE].reshape(-1, 3) for points in (ours, theirs))
    R = kabsch(a - a.mean(axis=0), b - b.mean(axis=0))
    T = pose(R, a.mean(axis=0) - R @ b.mean(axis=0))
    apart = gaps(T)
    best = {ways[k][0]: k for k in np.argsort(-apart) if apart[k] < AGREE_SHARE}
    if len(best) < max(MIN_VIEWS, len({view for view, _ in ways}) / 2):
        return None
    renumbered, poses = [], {}
    for view in views:
        T_board = values[view.key]
        if (k := best.get(view)) is not None:
            view, T_board = replace(view, points_m=transform(turns[k], view.points_m)), here[k]
        elif view.key in boards:
            view = replace(view, name=f"{view.name}, by {camera} alone")
        renumbered.append(view)
        poses[view.key] = T_board
    return T, renumbered, poses, len(best)
