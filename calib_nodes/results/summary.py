"""The few lines that a run ends with."""

from calib_nodes.results.joints import attachments, launch_line, printable
from calib_nodes.results.lens_messages import refinement_in_words
from calib_nodes.results.messages import (
    overview_in_words,
    sigmas_in_words,
    transform_in_words,
    undetermined_in_words,
    verdict_in_words,
)
from calib_nodes.results.robot_tf import compare_with_tf
from calib_nodes.solver.calibration import Calibration


def summary(calibration: Calibration) -> str:
    lines = [f"Verdict: {calibration.verdict}. {verdict_in_words(calibration)}"]
    lines += overview_in_words(calibration)
    lines += [f"  - {reason}" for reason in calibration.reasons]
    on_tf = attachments(calibration), compare_with_tf(calibration)
    for row, attachment, comparison in zip(calibration.transforms, *on_tf, strict=True):
        sigmas = ", ".join(f"{axis} {sigma}" for axis, sigma in sigmas_in_words(row).items())
        details = [
            *transform_in_words(row),
            f"1σ: {sigmas}",
            undetermined_in_words(row),
            *refinement_in_words(calibration, row),
            *(
                []
                if calibration.urdf_changes
                else [comparison.sentence, *comparison.urdf.splitlines()]
            ),
            attachment.explanation,
            "For a launch file (the child frame's pose in the parent frame):",
            launch_line(attachment.published),
        ]
        lines += ["", f"{row.target} from {row.source}", *(f"  {d}" for d in details if d)]
    lines += ["", *calibration.urdf_changes] * bool(calibration.urdf_changes)
    return "\n".join(printable(line) for line in lines)
