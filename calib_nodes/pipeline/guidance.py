"""The one sentence that the person at the controls needs now."""

from collections.abc import Mapping
from dataclasses import dataclass

from calib_nodes.methods.boxes.diagnostics import ROOM_ONLY
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.solver.calibration import Calibration

SILENT_S = 4.0
DONE = "Done: the result is good."
# By target: the node that looks for it, and what to do once the drive is enough.
TARGETS = {
    "trihedron": ("trihedron", "Now stop in front of the boxes."),
    "checkerboard": ("board", "Hold the board still before both sensors."),
    "board": ("board", "Hold the board still before both sensors."),
    "none": ("natural_scene", "Keep driving, with turns, among textured things."),
}
MOTION_NODE = "motion_calibration"
# Nodes nearer the sensors come first: their trouble is the cause of the others'.
BLAME_ORDER = (
    "lidar_odometry",
    "camera_odometry",
    "trihedron",
    "board",
    "natural_scene",
    MOTION_NODE,
)


@dataclass(frozen=True)
class Heartbeat:
    heard_at_s: float
    problem: str = ""
    progress: str = ""
    advice: str = ""
    holding: bool = False


def guidance(
    nodes: Mapping[str, Heartbeat],
    now_s: float,
    target: str,
    calibration: Calibration,
    found: StageResult | None,
    last_said: str,
) -> str:
    """`found` is the latest that the target's node has reported."""
    name, go_on = TARGETS.get(target, TARGETS["trihedron"])
    matched, good = bool(found and found.estimate), calibration.verdict == "good"
    # A room with no boxes will do. A faint edge that comes and goes does not call the driver back.
    wanted = set(found.advice if found else ()) - {ROOM_ONLY}
    more_wanted = name == "trihedron" and wanted and last_said != DONE
    if found and matched and good and not more_wanted:
        return f"{DONE} {' '.join(found.advice) * (name == 'board')}".strip()
    if trouble := _trouble(nodes, now_s, name):
        return trouble
    seeker, motion = nodes[name], nodes.get(MOTION_NODE, Heartbeat(now_s))
    if seeker.advice:
        return seeker.advice
    if name != "board" and motion.advice and not matched:
        return f"{motion.progress} {motion.advice}".strip()
    if seeker.holding:
        return "Hold still."
    if found and matched:
        more = "Now stop at another place." if name == "trihedron" else " ".join(found.advice)
        return f"{seeker.progress} {more}"
    return " ".join(filter(None, [motion.progress * (name != "board"), seeker.progress, go_on]))


def _trouble(nodes: Mapping[str, Heartbeat], now_s: float, seeker: str) -> str:
    # Boards need no motion.
    needed = [seeker] if seeker == "board" else [name for name in BLAME_ORDER if name in nodes]
    for name in needed:
        if name in nodes and now_s - nodes[name].heard_at_s > SILENT_S:
            return f"The {name} node has stopped: start it again. What it found is kept."
        if name in nodes and nodes[name].problem:
            return nodes[name].problem
    missing = [
        name for name in (seeker, MOTION_NODE)[: 1 + (seeker != "board")] if name not in nodes
    ]
    return f"Waiting for the {missing[0]} node." if missing else ""
