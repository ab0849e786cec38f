"""One verdict over every pair of frames in a run."""

from collections.abc import Sequence
from dataclasses import replace

from calib_nodes.diagnostic import Diagnostic, has, texts
from calib_nodes.solver.calibration import Calibration, Verdict
from calib_nodes.solver.next_step import next_step
from calib_nodes.solver.solve import Solution


def judge(solutions: Sequence[Solution], notes: Sequence[Diagnostic] = ()) -> Calibration:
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
        if all(reason.text in texts(other.reasons) for other in solutions)
        else _named(reason, solution.target if by_target else solution.source)
        for solution in solutions
        for reason in solution.reasons
    ]
    refined = None
    if any(solution.refined for solution in solutions):
        refined = judge([solution.refined or solution for solution in solutions], notes)
    return replace(
        Calibration.of(verdict, [*reasons, *notes], transforms),
        refined=refined,
        next_step=next_step(solutions),
        boxes_unused=_boxes_unused(solutions),
        remarks=texts(
            _named(each, solution.target) if by_target else each
            for solution in solutions
            for each in solution.remarks
        ),
    )


def _named(reason: Diagnostic, frame: str) -> Diagnostic:
    """For a reason that holds for some pairs only."""
    return replace(reason, text=f"{frame}: {reason.text}", sensor=reason.sensor or frame)


def _boxes_unused(solutions: Sequence[Solution]) -> str:
    without = [solution for solution in solutions if solution.without_boxes]
    if not without:
        return ""
    named = f" for {', '.join(s.target for s in without)}" * (len(without) < len(solutions))
    why = (each.text for s in without for each in s.without_boxes if not has(s.reasons, each))
    return " ".join([f"No box was used{named}.", *dict.fromkeys(why)])
