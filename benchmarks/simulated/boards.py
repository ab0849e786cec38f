"""Views of a board that hangs in the simulated room."""

from dataclasses import replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import pose, rotation_matrix
from calib_nodes.sensors.frames import View
from calib_nodes.simulation.rig import Rig
from calib_nodes.simulation.room import furnished_room
from calib_nodes.simulation.sensing import still_view
from calib_nodes.simulation.solids import Solid

SQUARES, SQUARE_M, PLAIN_M = (7, 5), 0.1, (0.9, 0.6)


def checker_picture(
    squares: tuple[int, int] = SQUARES, square_m: float = SQUARE_M, texels: int = 40
) -> tuple[Array, Array]:
    rows, columns = np.indices((squares[1] + 1, squares[0] + 1))
    pattern = np.kron(np.where((rows + columns) % 2, 230, 30), np.ones((texels, texels)))
    picture = np.pad(pattern, texels // 2, constant_values=230).astype(np.uint8)
    return np.dstack([picture] * 3), np.array(picture.shape[::-1]) * square_m / texels


def board_views(
    rig: Rig,
    checkered: bool,
    count: int = 7,
    tilt_deg: float = 25.0,
    camera: str = "camera",
    roll_rad: tuple[float, float] = (0.5, 1.0),
    seed: int = 0,
    pattern: tuple[tuple[int, int], float] = (SQUARES, SQUARE_M),
) -> list[View]:
    random, room = np.random.default_rng(3 + seed), furnished_room(0, cartons=0)
    picture, size_m = (
        checker_picture(*pattern)
        if checkered
        else (np.full((8, 8, 3), (40, 90, 150), np.uint8), PLAIN_M)
    )
    views = []
    for number in range(count):
        tilt = rotation_matrix([0, *np.radians(random.uniform(-tilt_deg, tilt_deg, 2))])
        edges = tilt @ rotation_matrix([random.uniform(*roll_rad), 0, 0]) * [0.003, *size_m]
        range_m = random.uniform(2.0, 3.0)
        centre = np.array([range_m, range_m * random.uniform(-0.3, 0.3), 1.2])
        board = Solid(centre - edges.sum(axis=1) / 2, edges, (picture,) * 6)
        scene = replace(room, targets=(board,))
        view = still_view(scene, rig, pose(np.eye(3), [0, 0, 0.6]), number, seed, camera, sweeps=2)
        views.append(
            replace(view, span_ns=(number, number), image=replace(view.image, stamp_ns=number))
        )
    return views
