"""The messages for an odometry that gives no path."""

from calib_nodes.diagnostic import Diagnostic

NO_LIDAR_PATH = Diagnostic(
    "no_lidar_path",
    "The lidar's motion could not be followed: drive where walls or objects are near.",
)
NO_CAMERA_PATH = Diagnostic(
    "no_camera_path",
    "The camera's motion could not be followed, as its images are dark, blurred or featureless: "
    "add light, and drive slowly where there is texture.",
)
NO_OVERLAP = Diagnostic(
    "paths_no_overlap",
    "The two sensors' paths share too little time: record both for longer, "
    "and with a turn, by which their clocks can be matched.",
)
CAMERA_IN_PIECES = Diagnostic(
    "camera_often_lost",
    "The camera's motion was lost again and again. The cause is not known: it may be blur, "
    "little texture, or things that move across much of the view.",
)
# The messages that only guess at why a path is missing.
CAMERA_GUESSES, LIDAR_GUESSES = (NO_CAMERA_PATH, CAMERA_IN_PIECES, NO_OVERLAP), (NO_LIDAR_PATH,)
