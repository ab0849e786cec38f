"""The one thing that would improve a result most."""

from collections.abc import Sequence

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import texts, without
from calib_nodes.methods.boxes.stage import STAGE as BOXES
from calib_nodes.rig.estimate import AXES, TIME
from calib_nodes.solver.solve import Solution

# An angle and an offset are compared by what they do to a point this far away.
COMPARED_AT_M = 3.0
# Installing a lens is worth asking for once it would halve the overlay's error.
WORTHWHILE_GAIN = 2.0
INSTALL_LENS = "Install the refined lens, and use refined.yaml."
CHECK_LENS = (
    "The lens is the largest unknown. More turns would show it better, and so would more views "
    "that fill the image, near and far."
)
# By the camera's axis. A near edge shows an offset, and a far one tells it from a turn.
PLACEMENTS = {
    "rx": "Stop once more at twice the distance, with the boxes' tops and feet in view.",
    "ry": "Stop once more at twice the distance, with the boxes' upright edges in view.",
    "rz": "Put a box at the far left of the image, and one at the far right.",
    "tx": "Stop 1 to 1.5 m from a box, with an upright edge of it toward the robot.",
    "ty": "Stop 1 to 1.5 m from a box that is tilted, so that the rings cross its top.",
    "tz": "Stop 1 to 1.5 m from two boxes, with one at each side of the image.",
}


def next_step(solutions: Sequence[Solution]) -> str:
    """For the pair of frames that is known worst."""
    if (worst := weakest(solutions)) is None:
        return ""
    axis = int(_sigmas_m(worst).argmax())
    refined = worst.refined
    if refined and refined.verdict == "good":
        assert worst.transform and refined.transform and worst.overlay and worst.estimate
        if (worst.transform.sigma_px or 0) > WORTHWHILE_GAIN * (refined.transform.sigma_px or 0):
            return INSTALL_LENS
        # What the overlay knows far better than the mounting is the lens's doing.
        if worst.estimate.sigmas[axis] > WORTHWHILE_GAIN * worst.overlay.sigmas[axis]:
            return CHECK_LENS
    advice = list(texts(without(worst.advice[-1:], *worst.without_boxes)))
    if worst.transform and BOXES in worst.transform.stages:
        advice.insert(0, PLACEMENTS[AXES[axis]])
    return " ".join([f"The weakest axis is {AXES[axis]}.", *advice])


def weakest(solutions: Sequence[Solution]) -> Solution | None:
    found = [solution for solution in solutions if solution.estimate is not None]
    return max(found, key=lambda solution: _sigmas_m(solution).max(), default=None)


def _sigmas_m(solution: Solution) -> Array:
    assert solution.estimate is not None
    # Where the verdict is good, an undetermined axis has no meaning.
    row = solution.transform
    meant = [not (row and solution.verdict == "good" and axis in row.undetermined) for axis in AXES]
    return solution.estimate.sigmas[:TIME] * np.repeat([COMPARED_AT_M, 1.0], 3) * meant
