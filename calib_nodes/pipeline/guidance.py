"""Chooses the next instruction for the operator, from the nodes' status and the result so far."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np

from calib_nodes.diagnostic import Diagnostic, has, texts, without
from calib_nodes.methods.boxes.diagnostics import ROOM_ONLY
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.pipeline.guess import TF_MAY_BE_WRONG
from calib_nodes.pipeline.load import overloaded
from calib_nodes.results.advice import advice_in_words
from calib_nodes.results.robot_tf import SHOWN_DECIMALS
from calib_nodes.solver.calibration import Calibration

if TYPE_CHECKING:
    # It imports every method, and the solver node needs none of them.
    from calib_nodes.pipeline.rig_live import SensorState

SILENT_S = 4.0
DONE = "Done: the result is good."
DONE_LEVEL = "Done: all that a drive on a level floor can show is known."
WALK = "Walk on with the rig, with straights and turns."
PUT_DOWN = "Now put the rig down, and leave it still."
ENDED = Diagnostic("ended", "The recording has ended.")
STOPPED = "The sensors have stopped."
ENOUGH = "That is enough. Keep still while it is solved."
PLAYING = "That is enough. Let the recording end, or press Ctrl-C."
SCANNER_DRIVEN = "A drive cannot show a 2D lidar's tilt and height. Its other axes are known."
SHOW_A_BOARD = "For those, launch with target_file:=FILE, and show a printed board."
SAVING, SOLVING = "Saving the result.", "Solving."
LINK_LOST = (
    "Several nodes have stopped answering: check the network to the robot, and that its launch "
    "still runs. What they found is kept."
)
AWAITING_PLAYER = "Waiting for the player node."
# For each target: the node that searches for it, and the instruction once the drive suffices.
TARGETS = {
    "trihedron": ("trihedron", "Now stop in front of the boxes."),
    "checkerboard": ("board", "Hold the board still in front of both sensors."),
    "board": ("board", "Hold the board still in front of both sensors."),
    "none": ("natural_scene", "Keep driving, with turns, among textured things."),
    # A 2D lidar with no printed board.
    "scanner": ("natural_scene", "Keep driving, with turns, near upright walls with texture."),
}
MOTION_NODE, PLAYER_NODE = "motion_calibration", "player"
ODOMETRY_NODES = ("lidar_odometry", "camera_odometry")
# Work in these nodes always changes the result. A stop with no target in view does not.
DRIVE_NODES = (MOTION_NODE, "natural_scene")
# Problems are reported in this order, since one near the sensors causes those downstream.
BLAME_ORDER = (*ODOMETRY_NODES, "trihedron", "board", "natural_scene", MOTION_NODE)

Phase = Literal["waiting", "measuring", "solving", "done", "ended"]


@dataclass(frozen=True)
class Heartbeat:
    heard_at_s: float
    problem: str = ""
    progress: str = ""
    advice: str = ""
    holding: bool = False
    overloaded: bool = False
    # The player has played all of its recording.
    ended: bool = False


@dataclass(frozen=True)
class Guidance:
    """Only `done` and `ended` carry a verdict, and neither begins while work is pending."""

    phase: Phase
    # One instruction.
    step: str
    detail: str = ""
    # What was missing from a recording that has ended, as advice for the next one.
    lacking: tuple[str, ...] = ()
    pending: tuple[str, ...] = ()
    # The result is good, and needs no more data.
    is_enough: bool = False

    @property
    def sentence(self) -> str:
        lacking = ("For the next recording:", *self.lacking) * bool(self.lacking)
        return " ".join(filter(None, (self.step, self.detail, *lacking)))


def guidance(
    nodes: Mapping[str, Heartbeat],
    now_s: float,
    target: str,
    calibration: Calibration,
    found: StageResult | None,
    had_enough: bool,
    pending: tuple[str, ...] = (),
) -> Guidance:
    """`found` is the latest result of the node that searches for the target."""
    name, go_on = TARGETS.get(target, TARGETS["trihedron"])
    player, motion = (nodes.get(each, Heartbeat(now_s)) for each in (PLAYER_NODE, MOTION_NODE))
    is_enough = calibration.verdict == "good" and (
        player.ended or _wants_no_more(name, found, motion, had_enough)
    )
    # More poses of a board still improve a good result.
    better = texts(found.advice) if found and name == "board" else ()
    detail, lacking = ("", better) if player.ended else (" ".join(better), ())
    if is_enough and not pending:
        return Guidance("done", DONE, detail, lacking, is_enough=True)
    if target == "scanner" and found and found.estimate and _lacks_three_axes(calibration):
        if player.ended and not pending:
            return Guidance("ended", f"{ENDED} {SCANNER_DRIVEN}", lacking=(SHOW_A_BOARD,))
        go_on = f"{SCANNER_DRIVEN} {SHOW_A_BOARD} Ctrl-C saves this result."
        found = replace(found, advice=())
    needed = [name] if name == "board" else [each for each in BLAME_ORDER if each in nodes]
    if player.ended and not pending:
        return _ending(ENDED.text, calibration)
    if player.ended or is_enough:
        # After the recording has ended, silent sensors are no fault, but a silent node is.
        gone = next(filter(None, (_silence(nodes, now_s, each) for each in needed)), "")
        wait = PLAYING if PLAYER_NODE in nodes else ENOUGH
        said = Guidance("solving", f"{ENDED.text} {SOLVING}" if player.ended else wait, detail)
        said = Guidance("waiting", gone) if gone else said
    elif trouble := player.advice or _trouble(nodes, now_s, needed, name):
        said = Guidance("waiting", trouble)
    else:
        step, so_far = _next_step(nodes[name], motion, name, go_on, found)
        watched = [name] if name == "board" else [*ODOMETRY_NODES, name]
        slow = [overloaded(each) for each in watched if each in nodes and nodes[each].overloaded]
        said = Guidance("measuring", step, " ".join([*texts(slow[:1]), so_far]).strip())
    return replace(said, pending=pending, is_enough=is_enough)


def is_same_result(a: Calibration, b: Calibration) -> bool:
    """Whether the verdicts agree, and the poses do to the digits that are shown at Done."""
    poses = [[row.T_target_source for row in each.transforms] for each in (a, b)]
    alike = (a.verdict, len(a.transforms)) == (b.verdict, len(b.transforms))
    return alike and np.allclose(poses[0], poses[1], rtol=0, atol=10.0**-SHOWN_DECIMALS)


def rig_guidance(
    sensors: Sequence["SensorState"],
    calibration: Calibration,
    holding: bool,
    pending: tuple[str, ...],
    ended: str,
    fault: str,
    is_played: bool = False,
) -> Guidance:
    """The guidance for a rig. `ended` is the sentence that says why frames have stopped, or empty.

    One sensor that lacks motion does not hold up the stops of the others.
    """
    counts = [(count, wanted) for s in sensors for n, count, wanted in s.goals if n == "stops"]
    stops, wanted = max(counts, default=(0, 0))
    driving = [sensor for sensor in sensors if sensor.advice]
    carried = [sensor for sensor in sensors if sensor.is_carried]
    is_enough = calibration.is_usable and (bool(ended) or stops >= wanted)
    if is_enough and not pending and (ended or not is_played):
        done = DONE if calibration.verdict == "good" else DONE_LEVEL
        return Guidance("done", done, is_enough=True)
    if ended and not pending:
        return _ending(ended, calibration)
    lagging = "".join(f"{sensor.name}: {sensor.advice}" for sensor in driving[:1])
    if ended:
        said = Guidance("solving", f"{ended} {SOLVING}")
    elif is_enough:
        said = Guidance("solving", PLAYING if is_played else ENOUGH)
    elif fault:
        said = Guidance("waiting", fault)
    elif carried and SOLVING not in pending:
        turn = next((sensor.advice for sensor in carried if sensor.advice), "")
        step = turn or (WALK if len(driving) == len(sensors) - len(carried) else PUT_DOWN)
        said = Guidance("measuring", step, calibration.next_step)
    elif all(sensor.advice or not sensor.goals for sensor in sensors) and driving:
        said = Guidance("measuring", driving[0].advice)
    elif holding:
        said = Guidance("measuring", "Hold still.")
    elif stops < wanted:
        step = "Now stop at another place." if stops else TARGETS["trihedron"][1]
        said = Guidance("measuring", step, lagging)
    elif SOLVING in pending:
        said = Guidance("solving", "Keep still while it is solved.", lagging)
    else:
        said = Guidance("measuring", calibration.next_step or "Now stop.", lagging)
    return replace(said, pending=pending, is_enough=is_enough)


def _lacks_three_axes(calibration: Calibration) -> bool:
    """A level drive never shows a 2D lidar's roll, pitch and height, so that is its best result."""
    return any(len(row.undetermined) == 3 for row in calibration.transforms)


def _wants_no_more(
    name: str, found: StageResult | None, motion: Heartbeat, had_enough: bool
) -> bool:
    if not (found and found.estimate):
        return False
    # After a sufficient drive, the room's edges suffice without boxes.
    wanted = found.advice if motion.advice else without(found.advice, ROOM_ONLY)
    # Once the operator has been told that it is enough, a faint edge that is matched only at times
    # does not withdraw that.
    return name != "trihedron" or not wanted or had_enough


def _ending(why: str, calibration: Calibration) -> Guidance:
    if not calibration.transforms and not calibration.reasons:
        return Guidance("waiting", f"{why} Nothing new was measured: launch again.")
    found = "The result is partial" if calibration.transforms else "No transform was found"
    lacking = tuple(advice_in_words(calibration))
    return Guidance("ended", f"{why} {found}: record again.", lacking=lacking)


def _next_step(
    seeker: Heartbeat, motion: Heartbeat, name: str, go_on: str, found: StageResult | None
) -> tuple[str, str]:
    """The next instruction, and a summary of the data so far."""
    if seeker.advice:
        return seeker.advice, ""
    # With the robot's TF as a guess, the room or a chance corner matches before any driving.
    # That does not count as a target.
    matched = found and found.estimate and not has(found.advice, ROOM_ONLY, TF_MAY_BE_WRONG)
    if name != "board" and motion.advice and not matched:
        return motion.advice, motion.progress
    if seeker.holding:
        return "Hold still.", ""
    if found and matched:
        more = ("Now stop at another place.",) if name == "trihedron" else texts(found.advice)
        return (*more, go_on)[0], " ".join([seeker.progress, *more[1:]])
    return go_on, f"{motion.progress * (name != 'board')} {seeker.progress}"


def _trouble(
    nodes: Mapping[str, Heartbeat], now_s: float, needed: Sequence[str], seeker: str
) -> str:
    for name in needed:
        if name in nodes and (trouble := _silence(nodes, now_s, name) or nodes[name].problem):
            return trouble
    # Boards need no motion.
    missing = [
        name for name in (seeker, MOTION_NODE)[: 1 + (seeker != "board")] if name not in nodes
    ]
    return f"Waiting for the {missing[0]} node." if missing else ""


def _silence(nodes: Mapping[str, Heartbeat], now_s: float, name: str) -> str:
    ages_s = {each: now_s - nodes[each].heard_at_s for each in nodes if each in BLAME_ORDER}
    if ages_s.get(name, 0.0) <= SILENT_S:
        return ""
    # The nodes' heartbeats are not in step, so the others may be just short of the limit.
    if sum(age_s > SILENT_S / 2 for age_s in ages_s.values()) > 1:
        return LINK_LOST
    return (
        f"The {name} node has stopped answering: if it has ended, start it again. "
        "What it found is kept."
    )
