"""A mirrored image fits a level drive perfectly, with the camera turned upside down.

So each stage that can tell tries its data the other way round too. One that then fits better says
so, and the solver gives no transform, whatever the other stages found.
"""

import numpy as np

# Left for right, in the camera's frame. A left-handed cloud differs from this by a rotation only.
MIRROR = np.array([-1.0, 1.0, 1.0])
MIRRORED = (
    "The data fits better as its mirror image: the image may be mirrored, or the cloud "
    "left-handed. Turn off any flip in the camera's driver, and check the sign of the cloud's y."
)
