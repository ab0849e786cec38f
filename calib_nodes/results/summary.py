"""The lines that a run ends with: what to use and how good it is, what to paste, then details."""

from collections.abc import Callable, Sequence

from calib_nodes.results import messages, usage
from calib_nodes.results.advice import advice_in_words
from calib_nodes.results.found_lens import install_steps, is_of_lenses, lens_in_words, pair_in_words
from calib_nodes.results.joints import printable
from calib_nodes.results.lens_messages import refinement_in_words
from calib_nodes.solver.calibration import Calibration


def summary(calibration: Calibration, reworded: Callable[[str], str] = str) -> str:
    """`reworded` is applied to each line of advice."""
    if is_of_lenses(calibration):
        return _joined(_of_lenses(calibration))
    used = usage.recommended(calibration)
    opening = [
        f"Verdict: {calibration.verdict}. {messages.verdict_in_words(calibration, used)}",
        " | ".join(messages.identity_in_words(calibration)),
        *usage.headline(calibration),
        *(f"  - {reworded(line)}" for line in advice_in_words(calibration, used)),
    ]
    parts = [
        opening,
        _steps(usage.steps(calibration)),
        _steps(usage.steps_without_the_lens(calibration)),
    ]
    given = {(row.target, row.source): row for row in calibration.transforms}
    for row in used.transforms:
        sigmas = ", ".join(" ".join(each) for each in messages.sigmas_in_words(row).items())
        details = [
            *messages.transform_in_words(row),
            f"1σ: {sigmas}",
            *refinement_in_words(calibration, given.get((row.target, row.source), row)),
        ]
        parts.append(
            [f"Transform into {row.target} from {row.source}", *(f"  {line}" for line in details)]
        )
    parts += _lenses(calibration)
    parts.append([*calibration.remarks, *messages.wheels_in_words(calibration.wheels)])
    return _joined(parts)


def _of_lenses(calibration: Calibration) -> list[list[str]]:
    opening = [f"Verdict: {calibration.verdict}.", *(f"  - {each}" for each in calibration.reasons)]
    pairs = [
        [
            f"Transform into {row.target} from {row.source}",
            *(f"  {line}" for line in pair_in_words(row)),
        ]
        for row in calibration.transforms
    ]
    return [opening, _steps(install_steps(calibration)), *_lenses(calibration), *pairs]


def _lenses(calibration: Calibration) -> list[list[str]]:
    return [
        [f"The lens of {found.camera}", *(f"  {line}" for line in lens_in_words(found))]
        for found in calibration.lenses
    ]


def _joined(parts: Sequence[Sequence[str]]) -> str:
    return "\n\n".join("\n".join(map(printable, filter(None, part))) for part in parts if part)


def _steps(steps: Sequence[usage.Step]) -> list[str]:
    return [
        line
        for step in steps
        for line in (step.text, *(f"  {pasted}" for pasted in step.paste.splitlines()))
    ]
