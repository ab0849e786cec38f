"""The furnished room, with cartons at its far end."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Literal, get_args

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import kabsch, rotation_matrix, unit
from calib_nodes.simulation.fittings import doors_and_skirting, shelves
from calib_nodes.simulation.pictures import cardboard, patchwork, plain, stripes
from calib_nodes.simulation.solids import Scene, Solid, painted

RoomStyle = Literal["posters", "bare", "striped", "shelves"]
ROOM_CORNER, ROOM_SIZE = (-4.5, -3.6, 0.0), (10.0, 8.0, 2.8)
# x, y, turn in degrees, and the three sides.
FURNITURE = (
    (-4.2, 2.9, -25, (0.7, 1.0, 1.8)),
    (-4.0, -3.0, 20, (1.0, 0.7, 1.1)),
    (-1.2, -3.4, 0, (1.5, 0.6, 0.9)),
    (2.2, -3.4, 30, (0.6, 0.6, 2.0)),
    (-1.0, 3.7, 0, (1.2, 0.5, 1.5)),
    (2.8, 3.4, -15, (0.9, 0.7, 1.2)),
)
# Where the robot first stops. The cartons point their corners at it.
VIEWPOINT = np.array([1.2, 0.0, 0.55])
CARTON_PLACES = ((3.5, 0.0), (3.7, 1.1), (3.6, -1.1))
CARTON_SIDES_M = (0.48, 0.6)
CARTON_SHEAR = 0.025
BROWN_BGR, WALL_BGR, GREY_BGR = (120, 165, 205), (205, 215, 220), (150, 145, 140)
STRIPE_PERIODS_M = (0.2, 0.35)
FLOOR_FACE = 4
# Light falls differently on the faces of each axis.
SHADES = (1.0, 0.76, 0.55)


def furnished_room(
    seed: int = 0,
    cartons: int = 3,
    colour_bgr: tuple[int, int, int] = BROWN_BGR,
    printed: bool = False,
    standing: bool = False,
    chequered: bool = False,
    style: RoomStyle = "posters",
) -> Scene:
    """The seed shapes and turns up to three cartons. They are tilted, unless `standing`.

    `bare` has plain paint on everything, with doors and skirting boards. `striped` adds wallpaper,
    and patterns on the floor and the furniture. `shelves` has bookcases in place of the furniture.
    """
    if style not in get_args(RoomStyle):
        raise ValueError(f"there is no room style {style!r}")
    rng = np.random.default_rng([seed, 1])
    colour = np.array(colour_bgr, float)

    def paint(size_m: Array, face: int) -> Array:
        return cardboard(size_m, colour, SHADES[face // 2], printed, rng, chequered)

    shape = _standing if standing else _tilted
    targets = tuple(_carton(place, shape(place, rng), paint) for place in CARTON_PLACES[:cartons])
    return replace(_posters() if style == "posters" else _fitted(style, seed), targets=targets)


@cache
def _posters() -> Scene:
    rng = np.random.default_rng(0)

    def paint(size_m: Array, face: int) -> Array:
        return patchwork(size_m, _wall_shade(face), rng)

    furniture = _furniture(paint)
    return Scene(painted(np.array(ROOM_CORNER), np.diag(ROOM_SIZE), paint), furniture)


def _fitted(style: RoomStyle, seed: int) -> Scene:
    rng = np.random.default_rng([seed, 14])
    period_m = rng.uniform(*STRIPE_PERIODS_M)

    def paint_room(size_m: Array, face: int) -> Array:
        if face == FLOOR_FACE:
            return paint_rest(size_m, face)
        if style == "striped" and face < FLOOR_FACE:
            return stripes(size_m, period_m, _wall_shade(face), sideways=face // 2 == 1)
        return plain(size_m, WALL_BGR, _wall_shade(face), rng)

    def paint_rest(size_m: Array, face: int) -> Array:
        if style == "bare":
            return plain(size_m, GREY_BGR, _wall_shade(face), rng)
        return patchwork(size_m, _wall_shade(face), rng)

    room = painted(np.array(ROOM_CORNER), np.diag(ROOM_SIZE), paint_room)
    if style == "shelves":
        return Scene(room, fittings=shelves(room, rng))
    return Scene(room, _furniture(paint_rest), fittings=doors_and_skirting(room, rng))


def _furniture(paint: Callable[[Array, int], Array]) -> tuple[Solid, ...]:
    return tuple(
        painted(np.array([x, y, 0.0]), rotation_matrix([0, 0, np.radians(turn)]) * sides, paint)
        for x, y, turn, sides in FURNITURE
    )


def _wall_shade(face: int) -> float:
    return (1 + SHADES[face // 2]) / 2


def _tilted(place: tuple[float, float], rng: np.random.Generator) -> Array:
    away = unit(np.array([*place, 0.45]) - VIEWPOINT)
    # The long diagonal points away, and one edge leans up, so that three faces show.
    aim = kabsch(np.array([away, [0, 0, 1]]), unit(np.array([[1.0, 1.0, 1.0], [-1.0, -1.0, 2.0]])))
    turn = rotation_matrix(rng.normal(0, 0.06, 3) + away * rng.uniform(-np.pi, np.pi))
    shape = unit(np.eye(3) + rng.normal(0, CARTON_SHEAR, (3, 3))).T
    return turn @ aim @ shape * rng.uniform(*CARTON_SIDES_M, 3)


def _standing(place: tuple[float, float], rng: np.random.Generator) -> Array:
    turn_rad = np.arctan2(*(place - VIEWPOINT[:2])[::-1]) + np.radians(rng.uniform(25, 65))
    return rotation_matrix([0, 0, turn_rad]) * rng.uniform(*CARTON_SIDES_M, 3)


def _carton(
    place: tuple[float, float], edges: Array, paint: Callable[[Array, int], Array]
) -> Solid:
    corner = np.array([*(place - edges.sum(axis=1)[:2] / 2), -np.minimum(edges[2], 0).sum()])
    return painted(corner, edges, paint)
