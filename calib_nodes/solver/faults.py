"""The warnings that something was wrong with the data, or with the answer."""

from collections.abc import Iterable

from calib_nodes.diagnostic import Diagnostic, has, texts
from calib_nodes.methods.boxes.diagnostics import STOP_DISAGREES, STOP_LEFT_OUT
from calib_nodes.methods.imu.diagnostics import UPSIDE_DOWN
from calib_nodes.methods.mirroring import MAY_BE_MIRRORED
from calib_nodes.methods.scene.drive_diagnostics import STABILISED, TOO_LITTLE_AFTER, UNSETTLED
from calib_nodes.methods.scene.drive_report import REFUTED
from calib_nodes.solver.uncertainty import DISAGREES, OUTVOTED
from calib_nodes.validation.changes import FOCUS_HUNTS, KINDS, STRAY
from calib_nodes.validation.timing import DRIFTS, ONE_INSTANT

# With any of these the result is not good, however small its σ.
VETOES = (
    DISAGREES,
    REFUTED,
    STABILISED,
    STOP_DISAGREES,
    TOO_LITTLE_AFTER,
    UNSETTLED,
    UPSIDE_DOWN,
    MAY_BE_MIRRORED,
)
# These faults were corrected, or the data that they affected was left out.
CORRECTED = (
    *(kind.diagnostic for kind in KINDS),
    DRIFTS,
    FOCUS_HUNTS,
    ONE_INSTANT,
    OUTVOTED,
    STOP_LEFT_OUT,
    STRAY,
)


def faults_among(diagnostics: Iterable[Diagnostic]) -> tuple[str, ...]:
    return texts(each for each in diagnostics if has([each], *VETOES, *CORRECTED))
