"""Known lenses, and the points that they would see on a board or on a drive."""

import numpy as np

from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.poses import invert, kabsch, pose, rotation_matrix, transform
from calib_nodes.methods.boards.printed import lattice
from calib_nodes.methods.lens.boards import BoardView

SIZE = (1280, 800)


def _lens(focal_px, model, distortion):
    K = np.array([[focal_px, 0, 652.0], [0, focal_px, 391.0], [0, 0, 1]])
    return Intrinsics(*SIZE, K, model, distortion)


LENSES = {
    "narrow": _lens(2600.0, "plumb_bob", (0.08, -0.2, 0.0, 0.0, 0.0)),
    "ordinary": _lens(900.0, "plumb_bob", (-0.12, 0.04, 0.0008, -0.0005, 0.0)),
    "wide": _lens(560.0, "rational_polynomial", (0.5, 0.02, 0.001, 0.0, 0.0, 0.8, 0.1, 0.0)),
    "fisheye": _lens(440.0, "equidistant", (-0.03, 0.004, 0.0, 0.0)),
}
POINTS_M = np.column_stack([lattice(9, 6, 0.08), np.zeros(54)])


def board_poses(lens, random, count=14, tilt_rad=0.6, reach=(0.1, 0.9)):
    """`reach` bounds the board's centre, in shares of the image."""
    for ray in lens.unproject(random.uniform(*reach, (count, 2)) * SIZE):
        facing = kabsch(np.array([ray, [1.0, 0, 0]]), np.eye(3)[[2, 0]], np.array([1, 1e-3]))
        turn = rotation_matrix(random.uniform(-1, 1, 3) * [tilt_rad, tilt_rad, 1.0])
        yield pose(facing @ turn, ray * random.uniform(1.3, 2.2) * lens.focal_px / 900)


def seen(lens, poses, random, points_m=POINTS_M, noise_px=0.15):
    """`points_m` are where the points really are."""
    views = []
    for number, T in enumerate(poses):
        pixels, inside = lens.project_visible(transform(T, points_m))
        pixels = pixels + random.normal(0, noise_px, pixels.shape)
        if inside.sum() > 20:
            views.append(BoardView(str(number), POINTS_M[inside], pixels[inside], 0.32, (0, 2)))
    return views


def miss_px(found, true, pixels):
    """The RMS at these pixels, after the best turn of the camera."""
    rays = true.unproject(pixels)
    T = invert(pose(kabsch(rays, found.unproject(pixels))))
    return np.sqrt(np.mean(np.sum((found.project(transform(T, rays)) - pixels) ** 2, axis=1)))
