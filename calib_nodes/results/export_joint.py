"""One joint of an export, with the sentences that must go with it."""

from collections.abc import Sequence
from dataclasses import dataclass

from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.frame_tree import FixedJoint
from calib_nodes.results import joints
from calib_nodes.results.messages import undetermined_in_words
from calib_nodes.solver.calibration import Transform


@dataclass(frozen=True, eq=False)
class Export:
    joint: FixedJoint
    # The measurements that lie between the two frames.
    rows: tuple[Transform, ...]
    remark: str = ""
    # Says what part of it was not measured.
    borrowed: str = ""
    # Only where the child is an IMU: the same camera against its lidar, and `t_imu - t_camera`.
    from_lidar: "Export | None" = None
    imu_shift_s: float | None = None
    is_from_imu: bool = False

    @property
    def notes(self) -> list[str]:
        parent, child = self.joint.parent, self.joint.child
        way = (
            f"The pose of {child} in {parent}, in metres: it maps points from {child} to {parent}."
        )
        notes = (way, self.remark, self.borrowed, *map(undetermined_in_words, self.rows))
        return [joints.printable(note) for note in notes if note]

    @property
    def camera(self) -> Transform | None:
        """The row whose camera is the parent frame."""
        return next((row for row in self.rows if row.camera == self.joint.parent), None)

    @property
    def lens(self) -> Intrinsics | None:
        return self.camera.intrinsics if self.camera else None


def commented(notes: Sequence[str]) -> str:
    return "".join(f"# {joints.printable(note)}\n" for note in notes)
