"""Pairs the cloud's rectangles with the image's, by the one transform that most pairs share.

A rectangle is symmetric under a half turn, and a square under a quarter turn. Each numbering of the
corners gives its own transform, and only the right one is the same for every board.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import difference, kabsch, pose, unit
from calib_nodes.methods.boards.image_board import ImageBoard
from calib_nodes.methods.boards.rectangle import Rectangle
from calib_nodes.rig.estimate import Estimate

MAX_ASPECT_ERROR = 0.2
# The angular gates of successive rounds. They narrow as more boards join the fit.
AGREE_RAD = np.radians([8.0, 4.0, 2.0])
AGREE_RANGE_SHARE = 0.15
AGREE_NORMAL_RAD = np.radians(20.0)
# Boards within this of one another are one pose seen again, and share its errors.
SAME_PLACE_M = 0.05
MAX_SEEDS = 150
# A transform is a rival if it pairs `RIVAL_SHARE` as many boards, and differs by `RIVAL_RAD`.
RIVAL_SHARE, RIVAL_RAD = 0.8, np.radians(20.0)
LEAST_TILT_RAD, RIVAL_TILTS = np.radians(1.0), 1.8


@dataclass(frozen=True, eq=False)
class Match:
    view: str
    lidar: Rectangle
    image: ImageBoard
    # The image's corner k + turns is the lidar's corner k.
    turns: int

    @cached_property
    def corners(self) -> Array:
        """The camera's corners in the lidar's order. If they have no scale, the lidar's is used."""
        corners = np.roll(self.image.corners, -self.turns, axis=0)
        return corners if self.image.metric else corners * self.size_ratio

    @property
    def T_camera_lidar(self) -> Array:
        """The transform that this board alone gives."""
        return _rigid(self.lidar.corners, self.corners)

    @property
    def size_ratio(self) -> float:
        """The board's size by the lidar, divided by its size by the camera."""
        return float(self.lidar.size_m.sum() / self.image.sides.sum())


@dataclass(frozen=True)
class Agreement:
    matches: tuple[Match, ...] = ()
    T_camera_lidar: Array | None = None
    ambiguous: bool = False


def possible_matches(
    view: str, lidar: Sequence[Rectangle], image: Sequence[ImageBoard], max_apart_m: float
) -> Iterator[Match]:
    for rectangle in lidar:
        unsure = np.sqrt(np.diag(rectangle.shape_covariance)[3:]) / rectangle.size_m
        for match in (
            Match(view, rectangle, board, turns)
            for board in image
            for turns in _turns(rectangle, board)
        ):
            ratios = rectangle.size_m / np.roll(match.image.sides, match.turns)
            gap_m = np.linalg.norm(match.corners.mean(axis=0)) - np.linalg.norm(rectangle.centre)
            shaped = abs(np.log(ratios[0] / ratios[1])) < MAX_ASPECT_ERROR + 2 * unsure.max()
            if shaped and abs(gap_m) < max_apart_m:
                yield match


def agree(matches: Sequence[Match], guess: Estimate | None, max_apart_m: float) -> Agreement:
    """Kabsch on each pair's corners, then on those of all that agree, dropping the outliers."""
    if not matches:
        return Agreement()
    lidar = np.array([match.lidar.corners for match in matches])
    # Use the lidar's scale, so that a board of a wrongly stated size is matched, and reported.
    camera = np.array([m.corners * (m.size_ratio if m.image.metric else 1) for m in matches])
    sets: list[tuple[float, Array, Array]] = []
    for seed in np.argsort([-len(m.lidar.panel.scan.points) for m in matches], kind="stable")[
        :MAX_SEEDS
    ]:
        if any(seed in members for _, members, _ in sets):
            continue
        members = np.array([seed])
        for limit_rad in AGREE_RAD:
            members = _agreeing(
                matches, lidar, camera, _rigid(lidar[members], camera[members]), limit_rad
            )
            if not len(members):
                break
        else:
            T = _rigid(lidar[members], camera[members])
            if np.linalg.norm(T[:3, 3]) < max_apart_m and _allows(guess, T):
                sets.append((distinct_count(lidar[members]), members, T))
    if not sets:
        return Agreement()

    def tilt_rad(found: tuple[float, Array, Array]) -> float:
        _, members, T = found
        residuals = _normals(lidar[members]) @ T[:3, :3].T - _normals(camera[members])
        return float(np.hypot(np.median(np.linalg.norm(residuals, axis=1)), LEAST_TILT_RAD))

    # If the boards' centres are collinear, several transforms fit them. Their normals decide.
    most = max(worth for worth, _, _ in sets)
    best, *rivals = sorted((found for found in sets if found[0] > RIVAL_SHARE * most), key=tilt_rad)
    chosen, T = tuple(matches[k] for k in best[1]), best[2]
    for rival in rivals:
        turned = np.linalg.norm(difference(rival[2], T)[:3]) > RIVAL_RAD
        differs = turned or _swaps_boards(chosen, [matches[k] for k in rival[1]])
        if differs and tilt_rad(rival) < RIVAL_TILTS * tilt_rad(best):
            return Agreement(ambiguous=True)
    return Agreement(chosen, T)


def repeats(corners: Array) -> Array:
    """For each board, how many views show it at that very place, and so share its errors."""
    centres, normals = corners.mean(axis=1), _normals(corners)
    near = np.linalg.norm(centres[:, None] - centres, axis=2) < SAME_PLACE_M
    return (near & (normals @ normals.T > np.cos(np.radians(3.0)))).sum(axis=1)


def distinct_count(corners: Array) -> float:
    return float(np.sum(1 / repeats(corners)))


def _turns(lidar: Rectangle, image: ImageBoard) -> range:
    """The quarter turns to try. Markers identify both the board and its orientation."""
    if lidar.target is None or image.target is None:
        return range(4)
    return range((1 if image.target.markers else 4) * (lidar.target is image.target))


def _allows(guess: Estimate | None, T: Array) -> bool:
    if guess is None:
        return True
    turn_rad = np.linalg.norm(difference(T, guess.T_target_source)[:3])
    return bool(turn_rad < RIVAL_RAD + 4 * guess.sigmas[:3].max())


def _swaps_boards(first: Sequence[Match], second: Sequence[Match]) -> bool:
    """Whether the two sets pair one board in an image with different boards in the cloud."""
    return any(
        a.image is b.image
        and np.linalg.norm(a.lidar.centre - b.lidar.centre) > a.lidar.size_m.min() / 2
        for a in first
        for b in second
    )


def _normals(corners: Array) -> Array:
    return unit(np.cross(corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1]))


def _rigid(lidar: Array, camera: Array) -> Array:
    lidar, camera = lidar.reshape(-1, 3), camera.reshape(-1, 3)
    R = kabsch(camera - camera.mean(axis=0), lidar - lidar.mean(axis=0))
    return pose(R, camera.mean(axis=0) - R @ lidar.mean(axis=0))


def _agreeing(
    matches: Sequence[Match], lidar: Array, camera: Array, T: Array, limit_rad: float
) -> Array:
    """The indices of the matches that agree with `T`, at most one for each panel."""
    moved = lidar @ T[:3, :3].T + T[:3, 3]
    residuals = np.linalg.norm(unit(moved) - unit(camera), axis=2).mean(axis=1)
    ranges = np.linalg.norm(moved.mean(axis=1), axis=1) / np.linalg.norm(
        camera.mean(axis=1), axis=1
    )
    span_rad = np.linalg.norm(unit(camera[:, 0]) - unit(camera[:, 2]), axis=1)
    fits = (residuals < np.minimum(limit_rad, span_rad * limit_rad / AGREE_RAD[0] / 1.5)) & (
        np.abs(ranges - 1) < AGREE_RANGE_SHARE
    )
    fits &= np.einsum("ij,ij->i", _normals(moved), _normals(camera)) > np.cos(AGREE_NORMAL_RAD)
    worst_first = sorted(np.flatnonzero(fits).tolist(), key=lambda k: -residuals[k])
    return np.array(sorted({id(matches[k].lidar.panel): k for k in worst_first}.values()), int)
