"""A mirrored image fits a level drive perfectly, with the camera turned upside down.

So each stage that can tell the difference also fits its data mirrored. If that fits better, the
stage reports it, and the solver gives no transform, whatever the other stages found.
"""

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic

# Swaps left and right in the camera's frame.
# A left-handed cloud differs from this by a rotation only.
MIRROR = np.array([-1.0, 1.0, 1.0])
MIRRORED = Diagnostic(
    "mirrored",
    "The data fits better as its mirror image: the image may be mirrored, or the cloud "
    "left-handed. Turn off any flip in the camera's driver, and check the sign of the cloud's y.",
)
UPSIDE_DOWN = Diagnostic(
    "upside_down",
    "The camera comes out upside down against the lidar, and this scene looks much the same both "
    "ways up. If it is not mounted so, the image is mirrored or the cloud left-handed.",
)
MAY_BE_MIRRORED = Diagnostic(
    "may_be_mirrored",
    "The camera comes out upside down, and a mirrored image would fit this drive as well. If the "
    "camera is mounted upside down, confirm that with an initial guess, or stop before boxes. If "
    "not, turn off any flip in its driver, and check the sign of the cloud's y.",
)


def is_upside_down(T_camera_lidar: Array) -> bool:
    return bool(T_camera_lidar[1, 2] > 0)
