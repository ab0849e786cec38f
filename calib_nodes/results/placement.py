"""Which joint of a robot's description carries each sensor's correction, and its new value."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from scipy.spatial.transform import Rotation

from calib_nodes.diagnostic import Diagnostic
from calib_nodes.geometry.frame_tree import FixedJoint, FrameTree, are_kin, moving, own_body
from calib_nodes.geometry.poses import pose
from calib_nodes.results.frame_names import as_named_in
from calib_nodes.results.joints import is_mount
from calib_nodes.results.rig_rows import as_rig
from calib_nodes.rig.estimate import AXES
from calib_nodes.solver.calibration import Calibration, Transform
from calib_nodes.solver.level_axes import with_stated
from calib_nodes.text.urdf import Urdf, UrdfJoint

NO_ANGLE = Diagnostic("angle_undetermined", "left as it is, as {} are undetermined")
NOT_JOINED = Diagnostic("not_joined", "neither the file nor the recording's TF joins it to {}")
MOVES = Diagnostic("joint_moves", "the joint {} moves, and its position is not known")
FORMULA = Diagnostic("joint_is_formula", "the origin of {} is a formula")
NO_JOINT = Diagnostic("no_joint", "no joint in the file moves it")
SHARED = Diagnostic(
    "joint_is_shared", "it moves with another sensor, whose joint was already corrected"
)


@dataclass(frozen=True, eq=False)
class Placement:
    row: Transform
    # The sensor's pose in what it was measured in.
    measured: FixedJoint
    # The joint that takes the correction. With an obstacle it is unchanged, or None.
    joint: FixedJoint | None = None
    # What it was, where that is known, and how the URDF writes it.
    before: FixedJoint | None = None
    written: UrdfJoint | None = None
    obstacle: Diagnostic | None = None

    @property
    def sensor(self) -> str:
        return self.measured.child


def as_fixed(joint: UrdfJoint) -> FixedJoint:
    """A joint that moves is at its zero."""
    numbers = joint.numbers or [0.0] * 6
    T = pose(Rotation.from_euler("xyz", numbers[3:]).as_matrix(), numbers[:3])
    return FixedJoint(joint.parent, joint.child, T)


def placements(calibration: Calibration, urdf: Urdf | None) -> list[Placement]:
    """With no URDF, the recording's static TF stands for it."""
    calibration = as_rig(as_named_in(calibration, urdf.links) if urdf else calibration)
    return _Editor(calibration, urdf).place_all(calibration.transforms)


class _Editor:
    def __init__(self, calibration: Calibration, urdf: Urdf | None) -> None:
        self._joints = {j.child: j for j in (urdf.joints if urdf else ()) if j.parent and j.child}
        recorded = {joint.child for joint in calibration.tf_tree}
        # Where a xacro could not be expanded, the recording's TF supplies the values of its
        # formulas.
        self._unknown = {name for name, j in self._joints.items() if not j.numbers} - recorded
        written = [j for j in self._joints.values() if j.numbers or j.child in self._unknown]
        self._tree = FrameTree([*calibration.tf_tree, *map(as_fixed, written)])
        self._is_complete = urdf is not None and not urdf.unexpanded
        self._sensors = [self._hanging(row).child for row in calibration.transforms]
        self._placed: list[str] = []

    def place_all(self, rows: Sequence[Transform]) -> list[Placement]:
        """A sensor that carries another comes first."""
        rows = sorted(rows, key=lambda row: len(self._tree.lineage(self._hanging(row).child)))
        return [self._place(row) for row in rows]

    def _hanging(self, row: Transform) -> FixedJoint:
        """The row as a joint whose child is the sensor to move.

        That is the camera, unless the lidar is mounted on the camera.
        """
        joint = FixedJoint(row.target, row.source, row.T_target_source)
        joint = joint if is_mount(row) or "optical" in row.source else joint.inverted()
        carriers = self._tree.lineage(joint.parent)
        body = own_body(self._tree, joint.child, self._tree.lineage(joint.child))
        on_camera = not is_mount(row) and body in carriers and are_kin(body, joint.child)
        return joint.inverted() if on_camera or joint.child in carriers else joint

    def _place(self, row: Transform) -> Placement:
        measured = self._hanging(row)
        if not self._tree.connects(row.target, row.source):
            return Placement(row, measured, obstacle=NOT_JOINED.filled(measured.parent))
        moved = self._moved(measured)
        obstacle = self._obstacle(row, measured, moved)
        if moved is None:
            return Placement(row, measured, obstacle=obstacle)
        above = self._tree.lineage(moved)[1]
        joint = FixedJoint(above, moved, self._tree.lookup(above, moved))
        before = None if moved in self._unknown else joint
        if obstacle is None and (kept := self._kept_where_undetermined(row)):
            joint = moving(self._tree, self._hanging(kept), moved)
            self._tree = self._tree.plus(joint)
            self._placed.append(measured.child)
            self._unknown.discard(moved)
        return Placement(row, measured, joint, before, self._joints.get(moved), obstacle)

    def _editable(self, branch: Sequence[str]) -> list[str]:
        return [name for name in branch if name in self._joints or not self._is_complete]

    def _moved(self, measured: FixedJoint) -> str | None:
        tree, sensor = self._tree, measured.child
        editable = self._editable(tree.branch(sensor, measured.parent, *self._placed))
        own = tree.branch(sensor, *(s for s in self._sensors if sensor not in tree.lineage(s)))
        if not editable:
            return None
        body = own_body(tree, sensor, [name for name in editable if name in own] or editable)
        # The joints within a vendor's macro describe the device. Its mounting is the one above.
        mountings = (
            name
            for name in editable[editable.index(body) :]
            if name not in self._joints or not self._joints[name].source.is_internal
        )
        return next(mountings, body)

    def _obstacle(
        self, row: Transform, measured: FixedJoint, moved: str | None
    ) -> Diagnostic | None:
        tree = self._tree
        if self._kept_where_undetermined(row) is None:
            return NO_ANGLE.filled(", ".join(row.undetermined))
        way = {*tree.branch(row.source, row.target), *tree.branch(row.target, row.source)}
        for joint in (self._joints[name] for name in sorted(way & self._joints.keys())):
            if joint.kind != "fixed":
                return MOVES.filled(joint.name)
            if joint.child in self._unknown and joint.child != moved:
                return FORMULA.filled(joint.name)
        if moved is None:
            return (
                SHARED if self._editable(tree.branch(measured.child, measured.parent)) else NO_JOINT
            )
        return None

    def _kept_where_undetermined(self, row: Transform) -> Transform | None:
        """None for an undetermined angle, unless that is the tilt of a 2D lidar or an IMU."""
        if set(row.undetermined) & set(AXES[:3]) and not (row.kind and is_mount(row)):
            return None
        T_drawn = self._tree.lookup(row.target, row.source)
        T = with_stated(row.T_target_source, T_drawn, row.undetermined)
        return None if T is None else replace(row, T_target_source=T)
