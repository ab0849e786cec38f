"""Tells the directions that the data shows from those that only its noise seems to show.

On level ground nothing fixes the lidar's height. Yet the INS reports a slight wobble, and each
patch of a bare floor a slight tilt, and over a million returns that adds up to a small σ.
"""

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.features.surfaces import SurfacePoints
from calib_nodes.geometry.groups import means
from calib_nodes.geometry.poses import unit
from calib_nodes.rig.estimate import STATE_SIZE, TIME

# What a platform's attitude and speed may seem to do while it holds both steady.
ATTITUDE_NOISE_RAD = np.radians(0.05)
SPEED_NOISE_SHARE = 0.02
NOISE_SAMPLE = 50_000


def mount_jacobian(R_world_platform: Array, beams: Array, normals: Array) -> Array:
    """How each return moves along its normal with the mount's six axes."""
    in_world = (np.cross(beams, normals), normals)
    return np.hstack([np.einsum("nji,nj->ni", R_world_platform, part) for part in in_world])


def noise_information(
    on_surfaces: SurfacePoints, own: Array, roots: Array, R: Array, beams: Array, by_time: Array
) -> Array:
    """The 7x7 information that noise alone gives the lidar whose rows are `own`."""
    information = np.zeros((STATE_SIZE, STATE_SIZE))
    information[TIME, TIME] = np.sum((SPEED_NOISE_SHARE * roots * by_time) ** 2)
    stride = len(own) // NOISE_SAMPLE + 1
    own, roots, R, beams = (values[::stride] for values in (own, roots, R, beams))
    normals, surface = on_surfaces.normals[own], on_surfaces.surface[own]
    # Any direction will do that no real surface faces.
    across = unit(np.cross(normals, [0.36, 0.48, 0.8]))
    for tangents in (across, np.cross(normals, across)):
        jacobian = mount_jacobian(R, beams, tangents)
        # A surface's false tilt is the same for all its returns, so its offset takes up the mean.
        varying = jacobian - means(surface, jacobian)[surface]
        tilts = np.sqrt(on_surfaces.tilt_variance[own])
        for rows in (jacobian * ATTITUDE_NOISE_RAD, varying * tilts[:, None]):
            rows = rows * roots[:, None]
            information[:TIME, :TIME] += stride * rows.T @ rows
    return information
