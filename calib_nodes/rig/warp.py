"""A smooth distortion of a narrow sensor's cloud, such as a depth camera's.

Its rays come from a lens model, which has errors of its own. Its depth comes from a disparity, so
that error grows with the square of the depth, and changes across the view. A sensor that looks all
round has neither: a turn brings its rays back to where they began.
"""

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.variables import Key, Noise, Prior
from calib_nodes.geometry.poses import lengths, tangents, unit

# Each element is a share of the range. The data shows their common size: a Kinect's is near 1%.
WARP, WARP_PRIOR = Key("warp"), Prior(np.full(10, 0.002), noise=Noise("warp"))
# Not estimated: the view's axis over its usual depth, and two across it over its half-width.
VIEW = Key("view")
# A view is narrow if all its rays are within this of its axis.
NARROW_RAD = np.radians(60.0)


def narrow_view(points: Array) -> Array | None:
    """The value of `VIEW` for a sensor with these returns, if it has one."""
    rays = unit(points)
    axis = unit(rays.mean(axis=0))
    if (rays @ axis).min() < np.cos(NARROW_RAD):
        return None
    depths_m, across = points @ axis, tangents(axis[None])[0]
    half_width = np.quantile(lengths(points @ across.T) / depths_m, 0.8)
    return np.vstack([axis / np.median(depths_m), across / max(half_width, 0.01)])


def warp_directions(points: Array, view: Array) -> Array:
    """(10, n, 3): how the points move with a unit of each element of `WARP`."""
    axis, first, second = unit(view)
    u, v = view[1:] @ points.T / (points @ axis)
    a, b = (points @ first)[:, None], (points @ second)[:, None]
    radial = (a * first + b * second) * (u * u + v * v)[:, None] / 2
    deeper = points * (points @ view[0])[:, None]
    by_depth = [deeper * term[:, None] for term in (u**0, u, v, u * u, v * v, u * v)]
    return np.array([a * first, b * second, a * second + b * first, radial, *by_depth])
