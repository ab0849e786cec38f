"""Each robot of a fleet may put its own prefix before the frames of their shared description."""

from collections.abc import Collection
from dataclasses import replace

from calib_nodes.geometry.frame_tree import FixedJoint
from calib_nodes.solver.calibration import Calibration


def frames_of(calibration: Calibration) -> set[str]:
    return {name for row in calibration.transforms for name in (row.target, row.source)}


def without_prefix(calibration: Calibration) -> Calibration:
    """Less the `robot_7/` that all its rows' frames begin with, and any leading slash."""
    prefixes = {"".join(name.lstrip("/").partition("/")[:2]) for name in frames_of(calibration)}
    return _stripped(calibration, prefixes.pop() if len(prefixes) == 1 else "")


def as_named_in(calibration: Calibration, links: Collection[str]) -> Calibration:
    """It keeps its prefix if these links have it too."""
    kept = _stripped(calibration, "")
    frames = frames_of(kept) | {joint.parent for joint in kept.tf_tree}
    bare = without_prefix(calibration)
    bare_frames = frames_of(bare) | {joint.parent for joint in bare.tf_tree}
    return bare if len(bare_frames & set(links)) > len(frames & set(links)) else kept


def _stripped(calibration: Calibration, prefix: str) -> Calibration:
    def bare(name: str) -> str:
        return name.lstrip("/").removeprefix(prefix)

    rows = tuple(
        replace(
            row,
            target=bare(row.target),
            source=bare(row.source),
            measured_against=bare(row.measured_against),
        )
        for row in calibration.transforms
    )
    joints = (
        FixedJoint(bare(j.parent), bare(j.child), j.T_parent_child) for j in calibration.tf_tree
    )
    return replace(calibration, transforms=rows, tf_tree=tuple(joints))
