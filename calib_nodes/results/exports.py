"""Chooses the joints that an export of a calibration holds."""

from calib_nodes.errors import InputError
from calib_nodes.geometry.frame_tree import FixedJoint, calibrated_tree
from calib_nodes.results import joints
from calib_nodes.results.export_formats import FORMATS, TREE_FORMATS
from calib_nodes.results.export_joint import Export
from calib_nodes.results.rig_rows import between, camera_rows, is_rig
from calib_nodes.solver.calibration import Calibration, Transform


def export(
    calibration: Calibration, to: str, parent: str | None = None, child: str | None = None
) -> str:
    if parent or child:
        exports = _between(calibration, parent and parent.lstrip("/"), child and child.lstrip("/"))
    elif to in TREE_FORMATS:
        pairs = zip(calibration.transforms, joints.attachments(calibration), strict=True)
        exports = [
            Export(a.published, (row,), a.explanation)
            if to == "tf" or a.corrected is None
            else Export(a.corrected, (row,))
            for row, a in pairs
        ]
    else:
        rows = camera_rows(calibration) or calibration.transforms
        exports = [
            Export(FixedJoint(r.target, r.source, r.T_target_source), _behind(calibration, r))
            for r in rows
        ]
    return FORMATS[to](exports)


def _behind(calibration: Calibration, row: Transform) -> tuple[Transform, ...]:
    """The row, and those of a rig that it was derived from, for the sake of their warnings."""
    if row in calibration.transforms:
        return (row,)
    return (row, *(r for r in calibration.transforms if r.source in (row.target, row.source)))


def _between(calibration: Calibration, parent: str | None, child: str | None) -> list[Export]:
    rows = calibration.transforms
    measured = [joints.measured_joint(row) for row in rows]
    tree = calibrated_tree(calibration.tf_tree, measured)
    for name in (parent, child):
        if name and name not in tree.frames:
            raise InputError(f"there is no frame {name}: choose from {', '.join(tree.frames)}")
    if parent == child:
        raise InputError(f"--parent and --child are both {parent}: name two frames")
    # Where one frame is named, the other is the measured joint's far end.
    named = [j for j in measured if {parent, child} & {j.parent, j.child}] or measured
    ends = dict.fromkeys(
        (
            parent or (j.child if child == j.parent else j.parent),
            child or (j.parent if parent == j.child else j.child),
        )
        for j in named
    )
    exports = []
    for above, below in ends:
        if not tree.connects(above, below):
            raise InputError(f"nothing joins {above} to {below}: record /tf_static too")
        way = {*tree.branch(above, below), *tree.branch(below, above), above, below}
        crossed = tuple(
            r
            for r, j in zip(rows, measured, strict=True)
            if way & {*tree.branch(j.child, j.parent), j.child}
        )
        if is_rig(calibration) and (pair := between(calibration, above, below)):
            crossed = (pair, *crossed)
        exports.append(Export(FixedJoint(above, below, tree.lookup(above, below)), crossed))
    return exports
