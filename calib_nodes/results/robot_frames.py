"""A robot's frames under a calibration, and which of their poses were not measured."""

import re
from dataclasses import replace

from calib_nodes.errors import InputError
from calib_nodes.geometry.frame_tree import FixedJoint, FrameTree, calibrated_tree
from calib_nodes.results import joints
from calib_nodes.results.export_joint import Export
from calib_nodes.results.frame_names import as_named_in, frames_of
from calib_nodes.results.rig_rows import between, is_rig
from calib_nodes.results.urdf_update import fixed_joints
from calib_nodes.solver.calibration import Calibration, Transform
from calib_nodes.text.urdf import Urdf

BORROWED = "Not measured: {}. That comes from the robot's TF or URDF."


def with_description(calibration: Calibration, urdf: Urdf | None) -> Calibration:
    """The URDF's fixed joints outrank the recording's static TF."""
    if urdf is None:
        return calibration
    calibration = as_named_in(calibration, urdf.links)
    merged = {joint.child: joint for joint in (*calibration.tf_tree, *fixed_joints(urdf))}
    return replace(calibration, tf_tree=tuple(merged.values()))


def is_imu(frame: str) -> bool:
    return re.search("(?<![a-z])imu", frame.lower()) is not None


def measured_imus(calibration: Calibration) -> list[str]:
    rows = (row for row in calibration.transforms if row.kind == "imu")
    return [row.source if joints.is_mount(row) else row.target for row in rows]


class RobotFrames:
    def __init__(self, calibration: Calibration) -> None:
        self.calibration = calibration
        measured = [joints.measured_joint(row) for row in calibration.transforms]
        self._tree = calibrated_tree(calibration.tf_tree, measured)
        self.frames, self._measured = self._tree.frames, frames_of(calibration)
        changed = {(a.corrected or a.published).child for a in joints.attachments(calibration)}
        self._drawn = FrameTree(j for j in calibration.tf_tree if j.child not in changed)

    def check_has(self, *frames: str | None) -> None:
        for name in frames:
            if name and name not in self.frames:
                raise InputError(f"there is no frame {name}: choose from {', '.join(self.frames)}")

    def export(self, parent: str, child: str) -> Export:
        self.check_has(parent, child)
        if not self._tree.connects(parent, child):
            raise InputError(
                f"nothing joins {parent} to {child}: record /tf_static too, or give --urdf"
            )
        joint = FixedJoint(parent, child, self._tree.lookup(parent, child))
        rows = self._rows_between(self._anchor(parent), self._anchor(child))
        if is_rig(self.calibration) and (pair := between(self.calibration, parent, child)):
            rows = (pair, *rows)
        elif not rows:
            # For its lens.
            own = (row for row in self.calibration.transforms if row.camera == parent)
            rows = tuple(replace(row, undetermined=()) for row in own)
        return Export(joint, rows, borrowed=self.borrowed(parent, child))

    def borrowed(self, parent: str, child: str) -> str:
        """Says which parts of the way between two frames were not measured. Empty if all were."""
        parts = [(self._anchor(frame), frame) for frame in (parent, child)]
        if parts[0][0] == parts[1][0]:
            parts = [(parent, child)]
        poses = [f"the pose of {frame} in {anchor}" for anchor, frame in parts if frame != anchor]
        return BORROWED.format(", and ".join(poses)) if poses else ""

    def time_offset_s(self, target: str, source: str) -> float | None:
        """`t_source - t_target`, where both clocks were measured."""
        for row in self.calibration.transforms:
            if {row.target, row.source} == {target, source} and row.time_offset_s is not None:
                return row.time_offset_s if row.target == target else -row.time_offset_s
        pair = between(self.calibration, target, source)
        return None if pair is None else pair.time_offset_s

    def imu(self, named: str | None) -> str | None:
        """One that was measured comes before those that only TF has."""
        if named:
            self.check_has(named)
            return named
        found = measured_imus(self.calibration) or [name for name in self.frames if is_imu(name)]
        found = [name for name in found if name in self._measured] or found
        if len(found) > 1:
            raise InputError(
                f"several frames may be the IMU's ({', '.join(found)}): "
                "give the frame_id of its messages with --imu"
            )
        return next(iter(found), None)

    def _anchor(self, frame: str) -> str:
        """The nearest measured frame that uncorrected joints connect to this one."""
        tree = self._drawn
        joined = sorted(name for name in self._measured if tree.connects(frame, name))
        return min(
            joined, key=lambda n: len(tree.branch(frame, n) + tree.branch(n, frame)), default=frame
        )

    def _rows_between(self, a: str, b: str) -> tuple[Transform, ...]:
        rows = {joints.measured_joint(row).child: row for row in self.calibration.transforms}
        tree = FrameTree(map(joints.measured_joint, rows.values()))
        return tuple(rows[name] for name in (*tree.branch(a, b), *tree.branch(b, a)))
