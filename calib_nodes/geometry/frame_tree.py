"""A tree of fixed frames, as on /tf_static."""

from dataclasses import dataclass

from calib_nodes.arrays import Array


@dataclass(frozen=True, eq=False)
class FixedJoint:
    parent: str
    child: str
    T_parent_child: Array
