"""Carries a rig's result into the robot's URDF: which joints change, and to what."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from calib_nodes.geometry.frame_tree import FixedJoint, FrameTree, moving, own_body
from calib_nodes.geometry.poses import error_deg_m, pose
from calib_nodes.results.joints import decimals, roll_pitch_yaw
from calib_nodes.rig.estimate import AXES
from calib_nodes.solver.calibration import Calibration, Outcome, Transform
from calib_nodes.text.urdf import Urdf, UrdfJoint

URDF, PLACES = "robot.urdf", 6


def fixed_joints(urdf: Urdf) -> list[FixedJoint]:
    """Those whose origins are known."""
    return [
        _as_fixed(j)
        for j in urdf.joints
        if j.kind == "fixed" and j.numbers and j.parent and j.child
    ]


def with_urdf(outcome: Outcome, urdf: Urdf | None) -> Outcome:
    """With the corrected copy among its files, and each change in words."""
    calibration = outcome.calibration
    if urdf is None or not calibration.transforms:
        return outcome
    editor, files = _Editor(urdf, calibration), dict(outcome.files)
    # A sensor that carries another comes first.
    rows = sorted(calibration.transforms, key=lambda row: len(editor.tree.lineage(row.source)))
    lines = [f"  {line}" for row in rows for line in editor.place(row)]
    if urdf.is_xacro:
        heading = f"{urdf.path} is a xacro, so enter these values by hand:"
    elif editor.origins:
        heading = f"{URDF} is {urdf.path} with the transforms of calibration.yaml:"
        files[URDF] = urdf.with_origins(editor.origins)
    else:
        heading = f"No joint of {urdf.path} could be corrected:"
    return Outcome(replace(calibration, urdf_changes=(heading, *lines)), outcome.evidence, files)


class _Editor:
    def __init__(self, urdf: Urdf, calibration: Calibration) -> None:
        self._joints = {j.child: j for j in urdf.joints if j.parent and j.child}
        recorded = {joint.child for joint in calibration.tf_tree}
        # A xacro's formulas have their values on the recording's TF.
        self._unknown = {name for name, j in self._joints.items() if not j.numbers} - recorded
        written = [j for j in self._joints.values() if j.numbers or j.child in self._unknown]
        self.tree = FrameTree([*calibration.tf_tree, *map(_as_fixed, written)])
        self._is_xacro, self._sensors = urdf.is_xacro, [r.source for r in calibration.transforms]
        self._placed: list[str] = []
        self.origins: dict[str, tuple[str, str]] = {}

    def place(self, row: Transform) -> Iterator[str]:
        measured = FixedJoint(row.target, row.source, row.T_target_source)
        if set(row.undetermined) & set(AXES[:3]):
            yield f"{row.source}: left as it is, as {', '.join(row.undetermined)} are undetermined."
        elif obstacle := self._obstacle(row):
            xyz, rpy = _origin(measured)
            yield f'{row.source}: {obstacle}. Its pose in {row.target} is xyz="{xyz}" rpy="{rpy}".'
        else:
            yield from self._change(row, self._kept_where_undetermined(row, measured))

    def _moved(self, row: Transform) -> str | None:
        branch = self.tree.branch(row.source, row.target, *self._placed)
        editable = [name for name in branch if self._is_xacro or name in self._joints]
        own = self.tree.branch(
            row.source, *(s for s in self._sensors if row.source not in self.tree.lineage(s))
        )
        choices = [name for name in editable if name in own] or editable
        return own_body(row.source, choices) if choices else None

    def _obstacle(self, row: Transform) -> str:
        if not self.tree.connects(row.target, row.source):
            return f"neither the file nor the recording's TF joins it to {row.target}"
        way = {*self.tree.branch(row.source, row.target), *self.tree.branch(row.target, row.source)}
        for joint in (self._joints[name] for name in sorted(way & self._joints.keys())):
            if joint.kind != "fixed":
                return f"the joint {joint.name} moves, and its position is not known"
            if joint.child in self._unknown and joint.child != self._moved(row):
                return f"the origin of {joint.name} is a formula"
        return "" if self._moved(row) else "no joint in the file moves it alone"

    def _kept_where_undetermined(self, row: Transform, measured: FixedJoint) -> FixedJoint:
        T, unknown = row.T_target_source.copy(), np.isin(AXES[3:], row.undetermined)
        T[:3, 3][unknown] = self.tree.lookup(row.target, row.source)[:3, 3][unknown]
        return replace(measured, T_parent_child=T)

    def _change(self, row: Transform, measured: FixedJoint) -> Iterator[str]:
        moved = self._moved(row)
        assert moved is not None
        new, joint = moving(self.tree, measured, moved), self._joints.get(moved)
        where = f"joint {joint.name}, line {joint.line}" if joint else "the joint"
        degrees, metres = error_deg_m(new.T_parent_child, self.tree.lookup(new.parent, moved))
        step = f", moves by {degrees:.2f}° and {1000 * metres:.1f} mm" * (
            moved not in self._unknown
        )
        kept = f" In {', '.join(row.undetermined)}, which is undetermined, it stays." * bool(
            row.undetermined
        )
        yield f"{row.source}: {where}, from {new.parent} to {moved}{step}.{kept}"
        xyz, rpy = self.origins[moved] = _origin(new)
        yield f'  <origin xyz="{xyz}" rpy="{rpy}"/>'
        self.tree = self.tree.plus(new)
        self._placed.append(row.source)
        self._unknown.discard(moved)


def _as_fixed(joint: UrdfJoint) -> FixedJoint:
    numbers = joint.numbers or [0.0] * 6
    T = pose(Rotation.from_euler("xyz", numbers[3:]).as_matrix(), numbers[:3])
    return FixedJoint(joint.parent, joint.child, T)


def _origin(joint: FixedJoint) -> tuple[str, str]:
    T = joint.T_parent_child
    return " ".join(decimals(T[:3, 3], PLACES)), " ".join(decimals(roll_pitch_yaw(T), PLACES))
