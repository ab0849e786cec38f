"""How a result stands to the robot's own static TF, and whether to correct that."""

from dataclasses import dataclass

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.frame_tree import FixedJoint, FrameTree
from calib_nodes.geometry.poses import difference, error_deg_m
from calib_nodes.methods.scene.drift import OFF_SIGMAS
from calib_nodes.results import joints
from calib_nodes.solver.calibration import Calibration, Transform

# On each axis, in degrees and metres: a gap under the first is never worth an edit, and one over
# the second always is, however large σ may be.
NEGLIGIBLE, NOTICEABLE = np.repeat([0.05, 0.005], 3), np.repeat([0.3, 0.02], 3)
# Ten micrometres, and as many microradians.
SHOWN_DECIMALS = 5
ASSUMES_LIDAR = (
    "Correcting the camera's joint assumes that the joint of the lidar, {}, is right: "
    "`calib rig` measures both."
)


@dataclass(frozen=True)
class Comparison:
    # Empty where the robot's TF does not join the two frames.
    sentence: str = ""
    # Only of a good result, from which the TF differs.
    correction: FixedJoint | None = None

    @property
    def urdf(self) -> str:
        return joints.urdf_joint(self.correction, SHOWN_DECIMALS) if self.correction else ""


def compare_with_tf(calibration: Calibration) -> list[Comparison]:
    """One for each row."""
    tree = FrameTree(calibration.tf_tree)
    refined = calibration.refined.transforms if calibration.refined else ()
    mountings = {(row.target, row.source): row for row in refined}
    comparisons = []
    for row, attached in zip(calibration.transforms, joints.attachments(calibration), strict=True):
        if attached.corrected is None or not tree.connects(row.target, row.source):
            comparisons.append(Comparison())
            continue
        T_robot, joint = tree.lookup(row.target, row.source), attached.corrected
        mounting = mountings.get((row.target, row.source), row)
        apart = f"The robot's TF is {_distance(T_robot, row)} from this result"
        if not calibration.is_usable:
            found = Comparison(f"{apart}, which is not yet good: leave the TF as it is.")
        elif _agrees(T_robot, row):
            found = Comparison(f"{apart}, and needs no change.")
        elif _agrees(T_robot, mounting):
            found = Comparison(
                f"{apart}, but only {_distance(T_robot, mounting)} from the physical mounting: it "
                "needs no change. The difference comes from the given intrinsics, so install the "
                "refined lens."
            )
        else:
            cure = f"correct the joint from {joint.parent} to {joint.child}"
            caveat = f" {ASSUMES_LIDAR.format(row.source)}" * (not joints.is_mount(row))
            found = Comparison(f"{apart}. To use the result everywhere, {cure}.{caveat}", joint)
        comparisons.append(found)
    return comparisons


def _distance(T_robot: Array, row: Transform) -> str:
    degrees, metres = error_deg_m(T_robot, row.T_target_source)
    return f"{degrees:.2f}° and {1000 * metres:.0f} mm"


def _agrees(T_robot: Array, row: Transform) -> bool:
    gaps = np.abs(difference(T_robot, row.T_target_source)) * np.repeat([180 / np.pi, 1.0], 3)
    sigmas = np.array([sigma or 0.0 for sigma in (*row.sigma_deg, *row.sigma_m)])
    return bool((gaps <= np.clip(OFF_SIGMAS * sigmas, NEGLIGIBLE, NOTICEABLE)).all())
