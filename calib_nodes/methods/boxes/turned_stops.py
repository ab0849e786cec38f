"""Tests each stop against the other stops and the drive, to detect a camera that has rotated.

In the joint fit, a stop that disagrees silently loses its edges as outliers. Here each stop is
matched separately, and a rotation offset is then fitted to each run of consecutive stops.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from calib_nodes.methods.boxes.edge_stage import EdgeResult, EdgeSearch
from calib_nodes.methods.boxes.scene import Scene
from calib_nodes.rig.belief import Belief
from calib_nodes.rig.keys import POSE
from calib_nodes.validation.changes import DECISIVE_SCORE, MOVED
from calib_nodes.validation.departures import SCALES, Departures

# 1σ of one stop's roll about the optical axis, beyond its fit's own σ. Its boxes fill only the
# middle of the image, where one wrong edge rolls the fit: by 0.2° to 0.7° among shelves.
ROLL_SIGMA_RAD = np.radians(0.3)


class TurnedStops(NamedTuple):
    names: Sequence[str]
    turn_rad: float
    # Whether these are the last stops, in which case the camera may have stayed rotated.
    are_last: bool


def turned_stops(
    stops: Sequence[Scene], together: EdgeResult, others: Belief, joint: Belief, edge_px: float
) -> TurnedStops | None:
    """The consecutive stops that disagree with all other data, if any.

    `others` is the belief from the other stages, and `joint` also includes all the stops.
    """
    found = {stop.view.name: EdgeSearch([stop], joint, edge_px).if_turned() for stop in stops}
    alone = {name: own.fit for name, own in found.items() if own}
    summaries = [fit.summary() for fit in alone.values()]
    summaries = [f.with_error(f.jacobians[POSE][:, 2:3] * ROLL_SIGMA_RAD) for f in summaries]
    blocks = (*others.factors, *summaries)
    if not alone or len(blocks) < 2:
        return None
    departures = Departures.of(
        replace(joint, factors=blocks).solution, blocks, {POSE: SCALES[POSE]}
    )
    numbers, names = np.arange(len(blocks)) - len(others.factors), list(alone)
    runs = {
        (first, last): departures.fit((first <= numbers) & (numbers <= last), range(3))
        for first, last in combinations_with_replacement(range(len(names)), 2)
    }
    best = max(fit.explained for fit in runs.values())
    # With no drive, a rotation of the first stops fits as well as one of the last stops. Prefer the
    # last stops, which is the safer conclusion.
    first, last = max(
        (run for run, fit in runs.items() if fit.explained > best - 2 * fit.variance),
        key=lambda run: (run[1] == len(names) - 1, runs[run].explained),
    )
    fit = runs[first, last]
    if fit.score < DECISIVE_SCORE or not fit.exceeds(MOVED.least[:3]):
        return None
    # A real rotation recovers edges that the joint fit lost. A chance fit among shelves does not.
    turned, kept = names[first : last + 1], Counter(m.view for m in together.fit.offsets_px)
    if sum(len(alone[name].offsets_px) - kept[name] for name in turned) <= 0:
        return None
    turn_rad = float(np.linalg.norm(fit.offsets))
    return TurnedStops(turned, turn_rad, last == len(names) - 1)
