"""Stores the results of the adjusted segments, and tests them against each other."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib_nodes.adjustment.apart import fitted_apart
from calib_nodes.adjustment.segment import CameraFit, Segment
from calib_nodes.adjustment.variables import RigVariables
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.estimation.problem import Problem, Solution
from calib_nodes.estimation.variables import Values
from calib_nodes.geometry.poses import error_deg_m
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.model.store import Span
from calib_nodes.rig.keys import POSE
from calib_nodes.threads import mapped
from calib_nodes.validation.changes import Change, Comparison, compare_segments

# A segment is associated again once an extrinsic is this far from the one used for its matches.
STALE_DEG, STALE_M = 0.6, 0.03


@dataclass(frozen=True, eq=False)
class _Kept:
    factor: LinearFactor
    fits: Mapping[str, CameraFit]
    path: Trajectory
    # The factor used to compare segments: `factor` itself, or one linearised at the segment's own
    # estimate. It is None if the segment's own fit failed.
    compared: LinearFactor | None
    # The sensors that changed after this segment. `factor` has the changed axes marginalised out.
    outdated: frozenset[str] = frozenset()

    def is_stale(self, values: Values) -> bool:
        about = self.factor.about
        poses = [key for key in about if key.kind == POSE.kind and key.sensor not in self.outdated]
        gaps = np.array([error_deg_m(about[key], values[key]) for key in poses])
        return bool((gaps.reshape(-1, 2) > (STALE_DEG, STALE_M)).any())


class FinishedSegments:
    """The adjusted segments, in time order."""

    def __init__(self) -> None:
        self._kept: dict[Span, _Kept] = {}

    @property
    def factors(self) -> dict[Span, LinearFactor]:
        return {span: each.factor for span, each in self._kept.items()}

    @property
    def paths(self) -> list[Trajectory]:
        return [each.path for each in self._kept.values()]

    def fits(self, camera: str) -> list[CameraFit]:
        return [each.fits[camera] for each in self._kept.values() if camera in each.fits]

    def spans_of(self, sensor: str) -> list[Span]:
        """The segments that observed the sensor since its last change."""
        return [
            span
            for span, each in self._kept.items()
            if np.any(each.factor.jacobians.get(POSE.of(sensor), 0)) and sensor not in each.outdated
        ]

    def has_stale(self, values: Values) -> bool:
        return any(each.is_stale(values) for each in self._kept.values())

    def add(
        self, segments: Mapping[Span, Segment], factors: Sequence[LinearFactor], values: Values
    ) -> None:
        def kept(segment: Segment, factor: LinearFactor) -> _Kept:
            fits = {name: segment.camera_fit(name, values) for name in segment.cameras}
            return _Kept(factor, fits, segment.spline.sampled(), factor)

        new = mapped(lambda pair: kept(*pair), zip(segments.values(), factors, strict=True))
        self._kept = dict(sorted((self._kept | dict(zip(segments, new, strict=True))).items()))

    def keep_fresh(self, spans: Sequence[Span], values: Values) -> None:
        self._kept = {s: e for s, e in self._kept.items() if s in spans and not e.is_stale(values)}

    def forget(self, span: Span) -> None:
        self._kept.pop(span, None)

    def keep_before(self, sensor: str, change: Change) -> None:
        """Keeps the segments from before a change, with the changed axes marginalised out, and
        drops all others."""
        earlier = {
            span: (each, each.compared)
            for span, each in self._kept.items()
            if change.is_after(span) and each.compared and POSE.of(sensor) in each.factor.about
        }
        self._kept = {}
        for span, (each, own) in earlier.items():
            factor = change.freed(own, sensor, len(earlier))
            fits = {name: fit for name, fit in each.fits.items() if name != sensor}
            self._kept[span] = _Kept(factor, fits, each.path, factor, each.outdated | {sensor})

    def compare(
        self, latest: Mapping[Span, Segment], rig: RigVariables, solution: Solution
    ) -> dict[str, Comparison]:
        """Compares the segments for each sensor. If they seem to differ, fits each of the `latest`
        separately and compares them again."""
        sensors = [key.sensor for key in rig.priors if key.kind == POSE.kind]
        together = {sensor: self._tested(sensor, self.factors, solution) for sensor in sensors}
        if not (suspects := [sensor for sensor, test in together.items() if test.is_suspect]):
            return together
        if suspects != sensors and not any(test.change for test in together.values()):
            # Fitting only the suspects is far quicker, and most often clears them.
            tests = self._tested_apart(latest, rig, solution, suspects)[0]
            tests = {name: _combined(together[name], own) for name, own in tests.items()}
            if not any(test.change or test.stray for test in tests.values()):
                return together | tests
        tests, factors = self._tested_apart(latest, rig, solution, sensors)
        for span, factor in factors.items():
            self._kept[span] = replace(self._kept[span], compared=factor)
        return {sensor: _combined(together[sensor], own) for sensor, own in tests.items()}

    def _tested_apart(
        self,
        latest: Mapping[Span, Segment],
        rig: RigVariables,
        solution: Solution,
        sensors: Sequence[str],
    ) -> tuple[dict[str, Comparison], dict[Span, LinearFactor | None]]:
        """These sensors' tests once each of the `latest` has its own fit, and those fits."""
        fitted = dict(zip(latest, fitted_apart(list(latest.values()), rig, sensors), strict=True))
        factors = {span: each.compared for span, each in self._kept.items()} | fitted
        blocks = {span: factor for span, factor in factors.items() if factor}
        problem = Problem([*blocks.values(), *rig.known, *rig.held.values()], rig.priors)
        solution = problem.solve(solution.values)
        return {sensor: self._tested(sensor, blocks, solution) for sensor in sensors}, fitted

    def _tested(
        self, sensor: str, blocks: Mapping[Span, LinearFactor], solution: Solution
    ) -> Comparison:
        own = {span: blocks[span] for span in self.spans_of(sensor) if span in blocks}
        return compare_segments(sensor, own, solution, [fit.moments for fit in self.fits(sensor)])


def _combined(together: Comparison, apart: Comparison) -> Comparison:
    """One finding from the test under the joint answer, and the test of the separate fits."""
    # Separate fits measure a large step better, but their scatter can hide a small one.
    if together.change and not apart.change:
        return together
    # A separate fit may end in a false minimum, so both tests must name the same outlier segment.
    return apart if apart.stray == together.stray else apart._replace(stray=None)
