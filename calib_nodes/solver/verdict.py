"""One verdict over every pair of frames in a run."""

from collections.abc import Sequence

from calib_nodes.solver.calibration import Calibration, Verdict
from calib_nodes.solver.next_step import next_step
from calib_nodes.solver.solve import Solution


def judge(solutions: Sequence[Solution], notes: Sequence[str] = ()) -> Calibration:
    """Good only if every pair is; failed only if none has a transform."""
    transforms = tuple(s.transform for s in solutions if s.transform is not None)
    verdict: Verdict = "partial"
    if not transforms:
        verdict = "failed"
    elif all(solution.verdict == "good" for solution in solutions):
        verdict = "good"
    by_target = len({solution.target for solution in solutions}) > 1
    reasons = [
        reason
        if all(reason in other.reasons for other in solutions)
        else f"{solution.target if by_target else solution.source}: {reason}"
        for solution in solutions
        for reason in solution.reasons
    ]
    refined = None
    if any(solution.refined for solution in solutions):
        refined = judge([solution.refined or solution for solution in solutions], notes)
    return Calibration(
        verdict,
        tuple(dict.fromkeys([*reasons, *notes])),
        transforms,
        refined=refined,
        next_step=next_step(solutions),
        boxes_unused=_boxes_unused(solutions),
    )


def _boxes_unused(solutions: Sequence[Solution]) -> str:
    without = [solution for solution in solutions if solution.without_boxes]
    if not without:
        return ""
    named = f" for {', '.join(s.target for s in without)}" * (len(without) < len(solutions))
    why = (text for s in without for text in s.without_boxes if text not in s.reasons)
    return " ".join([f"No box was used{named}.", *dict.fromkeys(why)])
