"""Tests each stop against the other stops and the drive, to detect a camera that has rotated.

In the joint fit, a stop that disagrees silently loses its edges as outliers. Here each stop is
matched separately, and a rotation offset is then fitted to each run of consecutive stops.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations_with_replacement
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.features.cloud_edges import CloudEdge
from calib_nodes.geometry.poses import difference
from calib_nodes.methods.boxes.edge_stage import EdgeResult, EdgeSearch
from calib_nodes.methods.boxes.scene import Scene
from calib_nodes.rig.belief import Belief
from calib_nodes.rig.keys import POSE
from calib_nodes.validation.changes import DECISIVE_SCORE, MOVED
from calib_nodes.validation.departures import SCALES, Departures

# 1σ of one stop's roll about the optical axis, beyond its fit's own σ. Its boxes fill only the
# middle of the image, where one wrong edge rolls the fit: by 0.2° to 0.7° among shelves.
ROLL_SIGMA_RAD = np.radians(0.3)
# A stop is matched again once the joint pose has moved this far on any axis. Each shifts an edge
# 3 m away by about a pixel, which is within the reach of the matching.
REMATCH = np.array([np.radians(0.05)] * 3 + [0.003] * 3)


class TurnedStops(NamedTuple):
    names: Sequence[str]
    turn_rad: float
    # Whether these are the last stops, in which case the camera may have stayed rotated.
    are_last: bool


class _LoneFit(NamedTuple):
    factor: LinearFactor
    inliers: int
    # The cloud's edges and the pose that the search started from.
    edges: Sequence[CloudEdge]
    T_camera_lidar: Array


class LoneFits:
    """Each stop's separate fit. A live run tests all stops at each new one, so fits are reused."""

    def __init__(self, edge_px: float) -> None:
        self._edge_px = edge_px
        self._fits: WeakKeyDictionary[Scene, _LoneFit] = WeakKeyDictionary()

    def of(self, stop: Scene, joint: Belief) -> _LoneFit | None:
        T, fit = joint.estimate.T_target_source, self._fits.get(stop)
        if fit and fit.edges is stop.edges:
            moved = np.abs(difference(T, fit.T_camera_lidar))
            if (moved < REMATCH).all():
                return fit
        if (found := EdgeSearch([stop], joint, self._edge_px).if_turned()) is None:
            return None
        factor = found.fit.summary()
        factor = factor.with_error(factor.jacobians[POSE][:, 2:3] * ROLL_SIGMA_RAD)
        self._fits[stop] = _LoneFit(factor, len(found.fit.offsets_px), stop.edges, T)
        return self._fits[stop]


def turned_stops(
    stops: Sequence[Scene], together: EdgeResult, others: Belief, joint: Belief, fits: LoneFits
) -> TurnedStops | None:
    """The consecutive stops that disagree with all other data, if any.

    `others` is the belief from the other stages, and `joint` also includes all the stops.
    """
    alone = {stop.view.name: own for stop in stops if (own := fits.of(stop, joint))}
    summaries = [fit.factor for fit in alone.values()]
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
    if sum(alone[name].inliers - kept[name] for name in turned) <= 0:
        return None
    turn_rad = float(np.linalg.norm(fit.offsets))
    return TurnedStops(turned, turn_rad, last == len(names) - 1)
