"""The one sentence that the person at the controls needs now."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from calib_nodes.diagnostic import Diagnostic, has, texts, without
from calib_nodes.methods.boxes.diagnostics import ROOM_ONLY
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.pipeline.guess import TF_MAY_BE_WRONG
from calib_nodes.pipeline.load import overloaded
from calib_nodes.pipeline.rig_live import SensorState
from calib_nodes.solver.calibration import Calibration

SILENT_S = 4.0
DONE = "Done: the result is good."
ENDED = Diagnostic("ended", "The recording has ended.")
# By target: the node that looks for it, and what to do once the drive is enough.
TARGETS = {
    "trihedron": ("trihedron", "Now stop in front of the boxes."),
    "checkerboard": ("board", "Hold the board still in front of both sensors."),
    "board": ("board", "Hold the board still in front of both sensors."),
    "none": ("natural_scene", "Keep driving, with turns, among textured things."),
}
MOTION_NODE, PLAYER_NODE = "motion_calibration", "player"
ODOMETRY_NODES = ("lidar_odometry", "camera_odometry")
# Nodes nearer the sensors come first: their trouble is the cause of the others'.
BLAME_ORDER = (*ODOMETRY_NODES, "trihedron", "board", "natural_scene", MOTION_NODE)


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


def guidance(
    nodes: Mapping[str, Heartbeat],
    now_s: float,
    target: str,
    calibration: Calibration,
    found: StageResult | None,
    was_done: bool,
) -> tuple[str, bool]:
    """The sentence, and whether the job is done. `found` is the target's node's latest."""
    name, go_on = TARGETS.get(target, TARGETS["trihedron"])
    player, motion = (nodes.get(each, Heartbeat(now_s)) for each in (PLAYER_NODE, MOTION_NODE))
    if found and found.estimate and calibration.verdict == "good":
        # After a drive, a room with no boxes will do.
        wanted = found.advice if motion.advice else without(found.advice, ROOM_ONLY)
        # A faint edge that comes and goes does not call the driver back.
        if name != "trihedron" or not wanted or was_done or player.ended:
            return f"{DONE} {' '.join(texts(found.advice)) * (name == 'board')}".strip(), True
    # While a recording does not play, silent sensors are no fault.
    if player.ended:
        return f"{ENDED.text} {_result(calibration)}", False
    if player.advice:
        return player.advice, False
    if trouble := _trouble(nodes, now_s, name):
        return trouble, False
    needed = [name] if name == "board" else [*ODOMETRY_NODES, name]
    slow = [overloaded(each) for each in needed if each in nodes and nodes[each].overloaded]
    return " ".join([_next_step(nodes[name], motion, name, go_on, found), *texts(slow[:1])]), False


def rig_guidance(
    sensors: Sequence[SensorState],
    calibration: Calibration,
    holding: bool,
    solving: bool,
    ended: bool,
    fault: str,
) -> tuple[str, bool]:
    """The sentence, and whether the job is done.

    `ended`: frames have stopped coming. A sensor that lags does not keep the others' driver.
    """
    lacking = [(count, wanted) for s in sensors for n, count, wanted in s.goals if n == "stops"]
    stops, wanted = max(lacking, default=(0, 0))
    driving = [sensor for sensor in sensors if sensor.advice]
    if calibration.verdict == "good" and not solving and (ended or stops >= wanted):
        return DONE, True
    if ended and (solving or calibration.transforms):
        return f"The sensors have stopped. {'Solving.' if solving else _result(calibration)}", False
    if fault or len(driving) == len(sensors):
        return fault or driving[0].advice, False
    if holding:
        return "Hold still.", False
    if stops < wanted:
        step = "Now stop at another place." if stops else TARGETS["trihedron"][1]
    else:
        step = "Solving." if solving else " ".join(calibration.reasons[:2]) or "Now stop."
    return " ".join([step, *(f"{sensor.name}: {sensor.advice}" for sensor in driving[:1])]), False


def _result(calibration: Calibration) -> str:
    return " ".join([f"The result is {calibration.verdict}.", *calibration.reasons])


def _next_step(
    seeker: Heartbeat, motion: Heartbeat, name: str, go_on: str, found: StageResult | None
) -> str:
    if seeker.advice:
        return seeker.advice
    # From the robot's TF, the room or a chance corner is matched wherever the robot first stands.
    matched = found and found.estimate and not has(found.advice, ROOM_ONLY, TF_MAY_BE_WRONG)
    if name != "board" and motion.advice and not matched:
        return f"{motion.progress} {motion.advice}".strip()
    if seeker.holding:
        return "Hold still."
    if found and matched:
        more = ("Now stop at another place.",) if name == "trihedron" else texts(found.advice)
        return f"{seeker.progress} {' '.join(more)}"
    return " ".join(filter(None, [motion.progress * (name != "board"), seeker.progress, go_on]))


def _trouble(nodes: Mapping[str, Heartbeat], now_s: float, seeker: str) -> str:
    # Boards need no motion.
    needed = [seeker] if seeker == "board" else [name for name in BLAME_ORDER if name in nodes]
    for name in needed:
        if name in nodes and now_s - nodes[name].heard_at_s > SILENT_S:
            return (
                f"The {name} node has stopped answering: if it has ended, start it again. "
                "What it found is kept."
            )
        if name in nodes and nodes[name].problem:
            return nodes[name].problem
    missing = [
        name for name in (seeker, MOTION_NODE)[: 1 + (seeker != "board")] if name not in nodes
    ]
    return f"Waiting for the {missing[0]} node." if missing else ""
