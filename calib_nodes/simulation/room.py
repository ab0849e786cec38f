"""The furnished room, with cartons at its far end."""

from collections.abc import Callable
from functools import cache

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import kabsch, rotation_matrix, unit
from calib_nodes.simulation.pictures import cardboard, patchwork
from calib_nodes.simulation.solids import Scene, Solid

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
BROWN_BGR = (120, 165, 205)
# Light falls differently on the faces of each axis.
SHADES = (1.0, 0.76, 0.55)


def furnished_room(
    seed: int = 0,
    cartons: int = 3,
    colour_bgr: tuple[int, int, int] = BROWN_BGR,
    printed: bool = False,
    standing: bool = False,
    chequered: bool = False,
) -> Scene:
    """The seed shapes and turns up to three cartons. They are tilted, unless `standing`."""
    rng = np.random.default_rng([seed, 1])
    colour = np.array(colour_bgr, float)

    def paint(size_m: Array, shade: float) -> Array:
        return cardboard(size_m, colour, shade, printed, rng, chequered)

    shape = _standing if standing else _tilted
    targets = tuple(_carton(place, shape(place, rng), paint) for place in CARTON_PLACES[:cartons])
    return Scene(*_fixtures(), targets)


@cache
def _fixtures() -> tuple[Solid, tuple[Solid, ...]]:
    rng = np.random.default_rng(0)

    def paint(size_m: Array, shade: float) -> Array:
        return patchwork(size_m, (1 + shade) / 2, rng)

    furniture = tuple(
        _painted(np.array([x, y, 0.0]), rotation_matrix([0, 0, np.radians(turn)]) * sides, paint)
        for x, y, turn, sides in FURNITURE
    )
    return _painted(np.array(ROOM_CORNER), np.diag(ROOM_SIZE), paint), furniture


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
    place: tuple[float, float], edges: Array, paint: Callable[[Array, float], Array]
) -> Solid:
    corner = np.array([*(place - edges.sum(axis=1)[:2] / 2), -np.minimum(edges[2], 0).sum()])
    return _painted(corner, edges, paint)


def _painted(corner: Array, edges: Array, paint: Callable[[Array, float], Array]) -> Solid:
    sides = np.linalg.norm(edges, axis=0)
    pictures = (paint(np.roll(sides, -(face // 2))[1:], SHADES[face // 2]) for face in range(6))
    return Solid(corner, edges, tuple(pictures))
