"""What a result or a drawing states of the pose between two frames, and how surely."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import has
from calib_nodes.geometry.frame_tree import ROBOT_FRAMES, FixedJoint, FrameTree
from calib_nodes.results.frame_names import frames_of
from calib_nodes.results.joints import is_mount, measured_joint
from calib_nodes.results.objections import unfinished
from calib_nodes.results.placement import as_fixed
from calib_nodes.rig.estimate import AXES, TIME, Estimate
from calib_nodes.solver.calibration import Calibration, Transform
from calib_nodes.solver.faults import VETOES
from calib_nodes.solver.rig_verdict import FAILED
from calib_nodes.text.urdf import Urdf

# After rows are chained, an axis is undetermined if a unit step on an undetermined axis moves it by
# more than this.
LEAKING_SHARE = 0.1


@dataclass(frozen=True)
class Pair:
    """Its axes are those of T_target_source. `sensor` is one of the two frames."""

    sensor: str
    target: str
    source: str


@dataclass(frozen=True, eq=False)
class StatedPose:
    T_target_source: Array
    # In radians and metres: zero where none is stated, and infinite for an undetermined axis.
    sigmas: Array


class Result:
    def __init__(self, label: str, calibration: Calibration) -> None:
        self.label, self.calibration = label, calibration
        self.frames = frames_of(calibration)
        self._rows = {measured_joint(row).child: row for row in calibration.transforms}
        self._tree = FrameTree(map(measured_joint, calibration.transforms))

    @property
    def pairs(self) -> list[Pair]:
        return [Pair(_sensor(row), row.target, row.source) for row in self.calibration.transforms]

    @property
    def objection(self) -> str:
        """What is wrong with it, apart from its undetermined axes, which may be waived."""
        calibration, rows = self.calibration, self.calibration.transforms
        if not rows:
            return "The calibration failed."
        if any(row.undetermined for row in rows) and not has(
            calibration.diagnostics, *VETOES, FAILED
        ):
            return ""
        return unfinished(calibration, replace(rows[0], undetermined=()))

    def pose(self, pair: Pair) -> StatedPose | None:
        if (steps := self._steps(pair)) is None:
            return None

        def along(sigmas: Sequence[Array]) -> Estimate:
            estimates = (
                Estimate(row.T_target_source, 0.0, np.diag(np.append(own, 0.0) ** 2))
                for (row, _), own in zip(steps, sigmas, strict=True)
            )
            ahead = (
                e if step[1] else e.inverted() for e, step in zip(estimates, steps, strict=True)
            )
            return reduce(Estimate.followed_by, ahead)

        found = along([_sigmas(row) for row, _ in steps])
        leaks = along([1.0 * np.isin(AXES, row.undetermined) for row, _ in steps]).sigmas
        sigmas = np.where(leaks > LEAKING_SHARE, np.inf, found.sigmas)
        return StatedPose(found.T_target_source, sigmas[:TIME])

    def _steps(self, pair: Pair) -> list[tuple[Transform, bool]] | None:
        """The rows from the target to the source, and whether each is taken as it is written."""
        tree, ends = self._tree, (pair.target, pair.source)
        for row in self.calibration.transforms:
            if {row.target, row.source} == set(ends):
                return [(row, row.target == pair.target)]
        if not tree.connects(*ends):
            return None
        up = [(self._rows[name], self._rows[name].target == name) for name in tree.branch(*ends)]
        down = [(self._rows[n], self._rows[n].source == n) for n in tree.branch(*ends[::-1])]
        return [*up, *down[::-1]]


class Drawing:
    objection = ""

    def __init__(self, urdf: Urdf, recorded: Sequence[FixedJoint] = ()) -> None:
        """`recorded` has the frames that only a driver publishes."""
        self.label, self.urdf, self.frames = str(urdf.path), urdf, urdf.links
        self._joints = {joint.child: joint for joint in urdf.joints if joint.parent and joint.child}
        self._tree = FrameTree([*recorded, *map(as_fixed, self._joints.values())])

    @property
    def pairs(self) -> list[Pair]:
        """Each link in the base's frame, or else in the root's."""
        bases = [name for name in ROBOT_FRAMES[:1] if name in self.frames]
        roots = {name: next(iter(bases), self._tree.root(name)) for name in self._joints}
        return [Pair(name, root, name) for name, root in roots.items() if name != root]

    def pose(self, pair: Pair, at_zero: bool = False) -> StatedPose | None:
        """None across a joint that moves, unless it may be taken `at_zero`."""
        tree, ends = self._tree, (pair.target, pair.source)
        way = {*tree.branch(*ends), *tree.branch(*ends[::-1])} & self._joints.keys()
        moves = any(self._joints[name].kind != "fixed" for name in way)
        if not tree.connects(*ends) or not way or (moves and not at_zero):
            return None
        return StatedPose(tree.lookup(*ends), np.zeros(len(AXES)))


def _sensor(row: Transform) -> str:
    is_source = is_mount(row) or row.target in ROBOT_FRAMES or "optical" in row.source
    return row.source if is_source else row.target


def _sigmas(row: Transform) -> Array:
    degrees, metres = ([sigma or 0.0 for sigma in own] for own in (row.sigma_deg, row.sigma_m))
    return np.array([*np.radians(degrees), *metres])
