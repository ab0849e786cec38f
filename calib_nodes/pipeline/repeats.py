"""Keeps a stop from counting twice when a restarted node measures it again.

Within one run, the stage itself weights views that were taken from one place. Across runs, only
each run's marginalised factors are available.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from calib_nodes.arrays import Array
from calib_nodes.methods.stage_result import StageResult

# Edges that lie this near each other in the lidar's frame were seen from one place.
SAME_PLACE_M = 0.05


def counted_once(runs: Sequence[StageResult]) -> list[StageResult]:
    """Down-weight the runs of one stage, so that each place counts once.

    A run's information is scaled by the fraction of its views that no larger run repeats.
    """
    places = [_places(run) for run in runs]
    counted: list[Array] = []
    weighted = list(runs)
    for number in sorted(range(len(runs)), key=lambda k: (len(places[k]), k), reverse=True):
        fresh = [own for own in places[number] if not any(_same(own, seen) for seen in counted)]
        counted += fresh
        if len(fresh) < len(places[number]):
            by = np.sqrt(len(fresh) / len(places[number]))
            factors = tuple(factor.scaled(by) for factor in runs[number].factors if fresh)
            weighted[number] = replace(runs[number], factors=factors)
    return weighted


def count_places(runs: Sequence[StageResult], ignored_label: str) -> int:
    distinct: list[Array] = []
    for own in (place for run in runs for place in _places(run, ignored_label)):
        distinct += [own] * (not any(_same(own, seen) for seen in distinct))
    return len(distinct)


def _places(run: StageResult, ignored_label: str = "") -> list[Array]:
    """For each view, the middles of the lidar's lines that were used."""
    middles: dict[str, list[Array]] = defaultdict(list)
    for mark in run.evidence.marks:
        if mark.used and mark.label != ignored_label:
            middles[mark.view] += [line.mean(axis=0) for line in mark.lidar_lines if len(line)]
    return [np.array(each) for each in middles.values() if each]


def _same(one: Array, other: Array) -> bool:
    fewer, more = sorted((one, other), key=len)
    return bool(np.median(cKDTree(more).query(fewer)[0]) < SAME_PLACE_M)
