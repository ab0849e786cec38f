"""A smooth distortion of the cloud of a sensor with a narrow view, such as a depth camera.

Its rays come from a lens model, which has errors of its own. Its depth comes from a disparity, so
the depth error grows with the square of the depth and varies across the view. A 360° sensor has
neither error, since a full turn brings its rays back to where they began.
"""

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.variables import Key, Noise, Prior
from calib_nodes.geometry.poses import lengths, tangents, unit

# Each element is a fraction of the range. Their common size is estimated: a Kinect's is near 1%.
WARP, WARP_PRIOR = Key("warp"), Prior(np.full(10, 0.002), noise=Noise("warp"))
# A constant (3, 3). Its rows are the view's axis divided by the median depth, and two perpendicular
# axes divided by the view's half-width (as a tangent).
VIEW = Key("view")
# A view is narrow if all its rays are within this of its axis.
NARROW_RAD = np.radians(60.0)


def narrow_view(points: Array) -> Array | None:
    """The value of `VIEW` for a sensor with these returns, or None if its view is not narrow."""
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
