"""The few lines that a run ends with."""

from calib_nodes.results.joints import attachments, launch_line, printable, urdf_joint
from calib_nodes.results.lens_words import refinement_in_words
from calib_nodes.results.words import (
    overview_in_words,
    sigmas_in_words,
    transform_in_words,
    undetermined_in_words,
    verdict_in_words,
)
from calib_nodes.solver.calibration import Calibration


def summary(calibration: Calibration) -> str:
    lines = [f"Verdict: {calibration.verdict}. {verdict_in_words(calibration)}"]
    lines += overview_in_words(calibration)
    lines += [f"  - {reason}" for reason in calibration.reasons]
    for row, attachment in zip(calibration.transforms, attachments(calibration), strict=True):
        sigmas = ", ".join(f"{axis} {sigma}" for axis, sigma in sigmas_in_words(row).items())
        details = [
            *transform_in_words(row),
            f"1σ: {sigmas}",
            undetermined_in_words(row),
            *refinement_in_words(calibration, row),
            attachment.explanation,
            *(urdf_joint(attachment.corrected).splitlines() if attachment.corrected else ()),
            "For a launch file (the child frame's pose in the parent frame):",
            launch_line(attachment.published),
        ]
        lines += ["", f"{row.target} from {row.source}", *(f"  {d}" for d in details if d)]
    return "\n".join(printable(line) for line in lines)
