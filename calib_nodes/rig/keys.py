"""The variables of one camera and one lidar. docs/formulation.md says what each means."""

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
LIDAR_KEYS = (RANGE, BEAM_OFFSET, RING_RANGE, RING_AZIMUTH, RING_ELEVATION)
# Between two lidars, the pose is T_target_source, the keys above are the source's, and these the
# target's.
TARGET_LIDAR_KEYS = tuple(Key(key.kind, "target lidar") for key in LIDAR_KEYS)
RIG_KEYS = (POSE, CLOCK, LENS, READOUT, *LIDAR_KEYS)
