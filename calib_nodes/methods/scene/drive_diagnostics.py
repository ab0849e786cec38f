"""What the user is told when a drive's images could not be used, or not in full."""

from calib_nodes.diagnostic import Diagnostic
from calib_nodes.methods.scene import STAGE
from calib_nodes.methods.stage_result import StageResult

NO_TRACKS = Diagnostic(
    "few_tracks",
    "Too few image corners could be tracked while the robot moved: drive where there is light and "
    "texture.",
)
NO_PLANES = Diagnostic(
    "no_planes",
    "The lidar's map of the drive has no flat surface: drive among walls, cars or furniture.",
)
NO_FIT = Diagnostic(
    "tracks_fit_poorly",
    "The natural scene fits no single transform: check the intrinsics, and drive where little "
    "else moves.",
)
TURNED_FAST = Diagnostic(
    "turned_fast",
    "The image's corners fit poorly, probably as turns of {:.0f}° a second blurred them: "
    "turn more slowly, or shorten the exposure.",
)
STABILISED = Diagnostic(
    "image_stabilised",
    "The image is stabilised: it lags each turn by {:.1f}° RMS, so no single transform holds, and "
    "every axis is undetermined. Switch stabilisation off, and record again.",
)
TOO_LITTLE_AFTER = Diagnostic(
    "too_little_after_change", "Too little driving came after that change: record again."
)
DRIVE_UNUSED = Diagnostic(
    "drive_unused",
    "The drive's images were left out, as {}. So the shutter's readout time was not measured, and "
    "the time offset only roughly, if at all.",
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
    """A result with no factors, and the cause.

    Advice is shown only if an axis is undetermined, so the cause is also given as a warning.
    """
    why = {
        NO_TRACKS.code: "too few corners could be tracked",
        NO_PLANES.code: "the lidar saw no flat surface",
        NO_FIT.code: "they fit no single transform",
        TURNED_FAST.code: "fast turns seem to have blurred them",
        TOO_LITTLE_AFTER.code: "too few came after the change",
    }[cause.code]
    return StageResult(STAGE, advice=(cause,), warnings=(DRIVE_UNUSED.filled(why),))
