"""A result's reasons and advice, without those that do not suit its scene or its verdict."""

from calib_nodes.diagnostic import has, texts
from calib_nodes.results.messages import unmeasured_in_words
from calib_nodes.solver.calibration import Calibration
from calib_nodes.solver.next_step import ABOUT_BOXES
from calib_nodes.solver.solve import SHORTFALL

# A room's points lie at a median of about 4 m, and a street's at 10 to 25 m.
OPEN_SCENE_M = 8.0


def advice_in_words(calibration: Calibration, used: Calibration | None = None) -> list[str]:
    """What is amiss, then what to do. `used` is the calibration, or its refined result."""
    used, is_open = used or calibration, _is_no_place_for_boxes(calibration)
    unfit = (SHORTFALL, *ABOUT_BOXES * is_open)
    left_out = texts(each for each in used.diagnostics if has([each], *unfit))
    # The solver's own sentence has each axis's σ. A row can be undetermined without that sentence,
    # as on a mount, where some axes have no meaning.
    undetermined = texts(each for each in used.diagnostics if has([each], SHORTFALL))
    step = calibration.next_step
    reasons = [reason for reason in used.reasons if reason not in left_out and reason not in step]
    opening = "For a more accurate result" if used.is_usable else "To improve it"
    boxes = calibration.boxes_unused * (not is_open)
    return [
        *(undetermined or unmeasured_in_words(used)),
        *filter(None, [*reasons, boxes, step and f"{opening}: {step}"]),
    ]


def _is_no_place_for_boxes(calibration: Calibration) -> bool:
    """Whether the scene is outdoors. There, advice on boxes helps only if they were asked for."""
    if not calibration.boxes_unused or calibration.inputs.get("target") == "trihedron":
        return False
    rows = calibration.refined.transforms if calibration.refined else ()
    ranges_m = [row.projection.range_m for row in rows if row.projection]
    return min(ranges_m, default=0.0) > OPEN_SCENE_M
