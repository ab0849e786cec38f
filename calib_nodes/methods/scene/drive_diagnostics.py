"""What the user is told when a drive's images could not be used, or not in full."""

from calib_nodes.diagnostic import Diagnostic
from calib_nodes.methods.scene import STAGE
from calib_nodes.methods.stage_result import StageResult

NO_TRACKS = Diagnostic(
    "few_tracks",
    "Too few image corners could be followed while the robot moved: "
    "drive where there is light and texture.",
)
NO_PLANES = Diagnostic(
    "no_planes",
    "The lidar's map of the drive has no flat surface: drive among walls, cars or furniture.",
)
NO_FIT = Diagnostic(
    "tracks_fit_poorly",
    "The natural scene does not fit any one transform: check the intrinsics, "
    "and drive where little else moves.",
)
TURNED_FAST = Diagnostic(
    "turned_fast",
    "The image's corners fit poorly, probably as turns of {:.0f}° a second blurred them: "
    "turn more slowly, or shorten the exposure.",
)
STABILISED = Diagnostic(
    "image_stabilised",
    "The image is stabilised: it lags each turn by {:.1f}° RMS, so no one transform holds, "
    "and no axis is claimed. Switch stabilisation off, and record again.",
)
TOO_LITTLE_AFTER = Diagnostic(
    "too_little_after_change", "Too little driving came after that change: record again."
)
DRIVE_UNUSED = Diagnostic(
    "drive_unused",
    "The drive's images were left out, as {}. So the shutter's readout was not measured, and the "
    "clock roughly at best.",
)
UNSETTLED = Diagnostic(
    "scene_unsettled",
    "The adjustment of the drive did not settle. The cause is not known: look at the overlays, "
    "and drive where little else moves.",
)
MORE_VARIETY = Diagnostic(
    "more_variety",
    "The natural scene shows some axes only weakly: drive more turns, closer to things.",
)


def unused(cause: Diagnostic) -> StageResult:
    """Advice is only shown where an axis is missing. The warning stays if the stops do it all."""
    why = {
        NO_TRACKS.code: "too few corners could be followed",
        NO_PLANES.code: "the lidar saw no flat surface",
        NO_FIT.code: "they fit no one transform",
        TURNED_FAST.code: "fast turns seem to have blurred them",
        TOO_LITTLE_AFTER.code: "too few came after the change",
    }[cause.code]
    return StageResult(STAGE, advice=(cause,), warnings=(DRIVE_UNUSED.filled(why),))
