"""The one thing that would improve a result most."""

from collections.abc import Sequence

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import has, texts, without
from calib_nodes.methods.boxes.diagnostics import NO_EDGE, NO_GUESS, NO_MATCH, NO_STOP, ROOM_ONLY
from calib_nodes.methods.boxes.stage import STAGE as BOXES
from calib_nodes.methods.motion.diagnostics import LEVEL
from calib_nodes.methods.motion.stage import STAGE as MOTION
from calib_nodes.methods.scene import STAGE as NATURAL
from calib_nodes.methods.scene.drive_diagnostics import MORE_VARIETY
from calib_nodes.rig.estimate import AXES, TIME
from calib_nodes.solver.axis_names import axes_in_words, axis_names
from calib_nodes.solver.faults import VETOES
from calib_nodes.solver.solve import NOT_CONVERGED, Solution

# An angle and an offset are compared by what they do to a point this far away.
COMPARED_AT_M = 3.0
# Installing a lens is worth asking for once it would halve an error.
WORTHWHILE_GAIN = 2.0
# What is said when no box was used.
ABOUT_BOXES = (NO_EDGE, NO_GUESS, NO_MATCH, NO_STOP, ROOM_ONLY)
CHECK_LENS = (
    "Most of the remaining uncertainty comes from the intrinsics. Record more turns, or more "
    "views that fill the image, near and far."
)
# By the camera's axis. A near edge shows an offset, and a far one tells it from a turn.
PLACEMENTS = {
    "rx": "Stop once more at twice the distance, with the boxes' tops and feet in view.",
    "ry": "Stop once more at twice the distance, with the boxes' vertical edges in view.",
    "rz": "Put a box at the far left of the image, and one at the far right.",
    "tx": "Stop 1 to 1.5 m from a box, with one of its vertical edges toward the robot.",
    "ty": "Stop 1 to 1.5 m from a box that is tilted, so that the rings cross its top.",
    "tz": "Stop 1 to 1.5 m from two boxes, with one at each side of the image.",
}
# By stage, for where no stage has advice of its own. The first that a result has is taken.
ACTIONS = {
    "checkerboard": "Show the board in more poses: near and far, tilted, and to each side.",
    "board": "Show the boards in more poses: near and far, tilted, and to each side.",
    "spin": "Record more turns of the rotor, among walls that are near and far.",
    "boresight": "Drive past walls in both directions, with more turns and a slope.",
    "surfaces": "Drive more turns, among walls and furniture that both lidars see.",
    "wheels": "Drive more turns both ways, and longer straights, on a floor with good grip.",
}
MOUNTS = {"spin", "boresight"}
SEE_THE_FLOOR = "Drive where the lidar sees more bare, level floor."
TILT = "Drive over a ramp or a kerb, or tilt the rig by hand."
PASS_CLOSE = "Drive more turns, passing within a few metres of things with clear edges."
MORE_VIEWS = "Add views with clear edges, both near and far, across the whole image."


def next_step(solutions: Sequence[Solution], is_camera: bool = True, sensor: str = "") -> str:
    """For the pair of frames that is known worst. A rig names its `sensor`, and says what it is."""
    worst = weakest(solutions)
    # More of the same data does not mend a fault, and the fault's own reason says what does.
    if worst is None or worst.transform is None or has(worst.reasons, *VETOES, NOT_CONVERGED):
        return ""
    number, stages = int(_sigmas_m(worst).argmax()), set(worst.transform.stages)
    if worst.refined and worst.refined.verdict == "good":
        assert worst.overlay and worst.estimate
        # What the overlay knows far better than the mounting is the lens's doing.
        if worst.estimate.sigmas[number] > WORTHWHILE_GAIN * worst.overlay.sigmas[number]:
            return CHECK_LENS
    axis, names = AXES[number], axis_names(worst.target, is_camera and not stages & MOUNTS)
    own = without(worst.advice, LEVEL, *ABOUT_BOXES, *worst.without_boxes)[-1:]
    advice = texts(own)
    if BOXES in stages and not worst.without_boxes:
        advice = (PLACEMENTS[axis], *texts(without(own, MORE_VARIETY)))
    action = " ".join(advice) or _action(stages, names[axis])
    whose = f" of {sensor}" * bool(sensor) + f", in the axes of {worst.target}" * (
        sensor not in ("", worst.target)
    )
    return f"The least certain axis is {axes_in_words([axis], names)}{whose}. {action}"


def _action(stages: set[str], axis_name: str) -> str:
    if "floor" in stages and axis_name in ("roll", "pitch", "height"):
        return SEE_THE_FLOOR
    if own := [action for stage, action in ACTIONS.items() if stage in stages]:
        return own[0]
    if MOTION not in stages:
        return MORE_VIEWS
    # Turns on level ground show nothing of the height.
    return TILT if axis_name == "height" and NATURAL not in stages else PASS_CLOSE


def weakest(solutions: Sequence[Solution]) -> Solution | None:
    found = [solution for solution in solutions if solution.estimate is not None]
    return max(found, key=lambda solution: _sigmas_m(solution).max(), default=None)


def _sigmas_m(solution: Solution) -> Array:
    assert solution.estimate is not None
    # Where the verdict is good, an undetermined axis has no meaning.
    row = solution.transform
    meant = [not (row and solution.verdict == "good" and axis in row.undetermined) for axis in AXES]
    return solution.estimate.sigmas[:TIME] * np.repeat([COMPARED_AT_M, 1.0], 3) * meant
