"""The variables of one camera and one lidar. docs/formulation.md says what each means.

A stage uses these as they are. On a whole rig, `key.of(frame)` names each sensor's own.
"""

from calib_nodes.estimation.variables import POSE_KIND, Key

# T_camera_lidar, and `t_lidar - t_camera` for the image's middle row.
POSE, CLOCK = Key(POSE_KIND, "camera"), Key("clock", "camera")
LENS, READOUT = Key("lens", "camera"), Key("readout", "camera")
RANGE, BEAM_OFFSET = Key("range", "lidar"), Key("beam offset", "lidar")
RING_RANGE, RING_AZIMUTH, RING_ELEVATION = (
    Key(f"ring {name}", "lidar") for name in ("range", "azimuth", "elevation")
)
# An error of elevation that changes smoothly from the lowest beam to the highest.
ELEVATION = Key("elevation", "lidar")
# How much the clock's offset grows in a second.
DRIFT = Key("clock drift", "camera")
# The share by which a sweep lasts longer than its point times say. -1: it is of one instant.
SWEEP = Key("sweep", "lidar")
RING_KEYS = (RING_RANGE, RING_AZIMUTH, RING_ELEVATION)
LIDAR_KEYS = (RANGE, BEAM_OFFSET, *RING_KEYS)
RIG_KEYS = (POSE, CLOCK, LENS, READOUT, *LIDAR_KEYS)
