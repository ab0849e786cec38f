"""What the user asks of a rig's calibration, and the guesses that follow from it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic
from calib_nodes.errors import InputError
from calib_nodes.geometry.frame_tree import FixedJoint, FrameTree, calibrated_tree
from calib_nodes.methods.boards.printed import PrintedTarget
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.pipeline.guess import tf_row, unless_refuted
from calib_nodes.solver.calibration import Calibration, Transform

FOOTPRINT = "base_footprint"
ON_THE_FLOOR = Diagnostic(
    "base_on_floor",
    "{} is taken to lie on the floor, as TF has no base_footprint under it: "
    "if it lies higher, give --base-height.",
)


@dataclass(frozen=True)
class RigJob:
    initial: Calibration | None = None
    base_height_m: float | None = None
    # A URDF's joints. They take precedence over the recording's static TF.
    described: Sequence[FixedJoint] = ()
    targets: Sequence[PrintedTarget] = ()


def parse_height(text: str) -> float:
    try:
        metres = float(text.replace(",", "."))
    except ValueError:
        metres = -1.0
    if not 0 <= metres < 10:
        raise InputError(f"{text!r} is no height in metres, such as 0.08")
    return metres


class RigGuesses:
    """The initial guesses: the user's rows, or else the robot's TF unless the data refutes it."""

    def __init__(
        self,
        job: RigJob,
        tf_tree: Sequence[FixedJoint],
        lidars: Sequence[str],
        cameras: Sequence[str],
    ) -> None:
        self.robot, self._job = FrameTree([*tf_tree, *job.described]), job
        rows = job.initial.transforms if job.initial else ()
        joints = [
            FixedJoint(r.target.lstrip("/"), r.source.lstrip("/"), r.T_target_source) for r in rows
        ]
        joints = [joint.inverted() if joint.parent in cameras else joint for joint in joints]
        self._given = calibrated_tree((), joints)
        if rows and not {*lidars, *cameras} & set(self._given.frames):
            raise InputError(
                f"--initial is for {', '.join(self._given.frames)}, but the input has "
                f"{', '.join([*lidars, *cameras])}: set each row's `source` to one of these"
            )
        parents = {joint.parent for joint in joints}
        # The frame that all the user's rows are in.
        self.target = parents.pop() if len(parents) == 1 else None

    @classmethod
    def of_cameras(
        cls, rows: Mapping[str, Transform], tf_tree: Sequence[FixedJoint], lidar: str
    ) -> "RigGuesses":
        """Builds the guesses from each camera's row against one lidar, ignoring its frame names."""
        named = tuple(replace(row, target=camera, source=lidar) for camera, row in rows.items())
        return cls(RigJob(Calibration("partial", (), named)), tf_tree, [lidar], list(rows))

    def main_first(self, lidars: Sequence[str], scanners: Collection[str]) -> list[str]:
        """The 3D lidars before the 2D `scanners`, led by the one that the user's rows are in."""
        return sorted(lidars, key=lambda name: (name in scanners, name != self.target))

    def given(self, target: str, source: str) -> Transform | None:
        rows = self._job.initial.transforms if self._job.initial else ()
        same = (row for row in rows if (row.target, row.source) == (target, source))
        return next(same, None) or tf_row(self._given, target, source)

    def T(self, target: str, source: str, stages: Sequence[StageResult] = ()) -> Array | None:
        row = self.given(target, source) or unless_refuted(
            tf_row(self.robot, target, source), stages
        )
        return None if row is None else row.T_target_source

    def base_height(self, base: str) -> tuple[float, tuple[Diagnostic, ...]]:
        """The base frame's height above the floor in metres, and a note if it is only assumed."""
        if self._job.base_height_m is not None:
            return self._job.base_height_m, ()
        if base.endswith(FOOTPRINT):
            return 0.0, ()
        for frame in self.robot.frames:
            if frame.endswith(FOOTPRINT) and self.robot.connects(frame, base):
                return float(self.robot.lookup(frame, base)[2, 3]), ()
        return 0.0, (ON_THE_FLOOR.filled(base),)
