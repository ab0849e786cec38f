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
) -> Scene:
    """The seed shapes and turns the cartons, of which there are up to three."""
    rng = np.random.default_rng([seed, 1])
    colour = np.array(colour_bgr, float)
    targets = tuple(_carton(place, colour, printed, rng) for place in CARTON_PLACES[:cartons])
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


def _carton(
    place: tuple[float, float], colour_bgr: Array, printed: bool, rng: np.random.Generator
) -> Solid:
    away = unit(np.array([*place, 0.45]) - VIEWPOINT)
    # The long diagonal points away, and one edge leans up, so that three faces show.
    aim = kabsch(np.array([away, [0, 0, 1]]), unit(np.array([[1.0, 1.0, 1.0], [-1.0, -1.0, 2.0]])))
    turn = rotation_matrix(rng.normal(0, 0.06, 3) + away * rng.uniform(-np.pi, np.pi))
    shape = unit(np.eye(3) + rng.normal(0, CARTON_SHEAR, (3, 3))).T
    edges = turn @ aim @ shape * rng.uniform(*CARTON_SIDES_M, 3)
    corner = np.array([*(place - edges.sum(axis=1)[:2] / 2), -np.minimum(edges[2], 0).sum()])
    return _painted(
        corner, edges, lambda size_m, shade: cardboard(size_m, colour_bgr, shade, printed, rng)
    )


def _painted(corner: Array, edges: Array, paint: Callable[[Array, float], Array]) -> Solid:
    sides = np.linalg.norm(edges, axis=0)
    pictures = (paint(np.roll(sides, -(face // 2))[1:], SHADES[face // 2]) for face in range(6))
    return Solid(corner, edges, tuple(pictures))
