"""A tree of fixed frames, as on /tf_static, and how a calibration joins it."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import invert

# Localisation gives these a moving parent (REP 105), which /tf_static does not show.
ROBOT_FRAMES = ("base_link", "base_footprint", "odom", "map", "world", "earth")
NEW_CHILD_SUFFIX = "_calibrated"
# A frame with one of these words in its name is a sensor's mount, not a part of the sensor.
FIXTURES = {"arm", "bar", "bracket", "holder", "mast", "mount", "plate", "pole", "stand", "tower"}


@dataclass(frozen=True, eq=False)
class FixedJoint:
    parent: str
    child: str
    T_parent_child: Array

    def inverted(self) -> "FixedJoint":
        return FixedJoint(self.child, self.parent, invert(self.T_parent_child))


class FrameTree:
    """As in tf2, a later joint replaces an earlier one with the same child."""

    def __init__(self, joints: Iterable[FixedJoint] = ()) -> None:
        self._above: dict[str, FixedJoint] = {}
        parents: set[str] = set()
        for joint in joints:
            parents.add(joint.parent)
            # Only a frame that already has children can close a loop.
            if joint.child not in parents or joint.child not in self.lineage(joint.parent):
                self._above[joint.child] = joint

    @property
    def frames(self) -> list[str]:
        return sorted({name for j in self._above.values() for name in (j.parent, j.child)})

    def plus(self, joint: FixedJoint) -> "FrameTree":
        return FrameTree([*self._above.values(), joint])

    def lineage(self, frame: str) -> list[str]:
        """The frame, its parent and so on up to its root."""
        frames = [frame]
        while frames[-1] in self._above:
            frames.append(self._above[frames[-1]].parent)
        return frames

    def children(self, frame: str) -> list[str]:
        return [joint.child for joint in self._above.values() if joint.parent == frame]

    def root(self, frame: str) -> str:
        return self.lineage(frame)[-1]

    def connects(self, a: str, b: str) -> bool:
        return self.root(a) == self.root(b)

    def branch(self, frame: str, *apart_from: str) -> list[str]:
        """`frame` and its ancestors, upwards, that are in the lineage of none of `apart_from`."""
        shared = {above for other in apart_from for above in self.lineage(other)}
        return [above for above in self.lineage(frame) if above not in shared]

    def lookup(self, a: str, b: str) -> Array:
        """T_a_b, for frames that the tree connects."""
        if not self.connects(a, b):
            raise KeyError(f"{a} and {b} are not in one tree")
        return invert(self._along(self.branch(a, b))) @ self._along(self.branch(b, a))

    def _along(self, branch: Sequence[str]) -> Array:
        T_top_frame = np.eye(4)
        for frame in branch:
            T_top_frame = self._above[frame].T_parent_child @ T_top_frame
        return T_top_frame


@dataclass(frozen=True, eq=False)
class Attachment:
    """How one measured transform reaches TF with no frame getting a second parent."""

    measured: FixedJoint
    # Safe to publish beside the recorded tree.
    published: FixedJoint
    # If the tree already connects both frames: the joint to change, with its corrected value.
    corrected: FixedJoint | None = None

    @property
    def explanation(self) -> str:
        """Why `published` is not `measured`. Empty where it is."""
        measured, published = self.measured, self.published
        if self.corrected is not None:
            return (
                f"{measured.parent} and {measured.child} already hang in one TF tree, so the "
                f"result is published as {published.child}."
            )
        if published.parent != measured.parent:
            return (
                f"{measured.child} is already fixed to the robot, "
                f"so {published.child} is attached to it."
            )
        if published.child != measured.child:
            return f"{measured.child} already hangs from {published.child}, so that is attached."
        return ""


def attach(recorded: Iterable[FixedJoint], measured: Sequence[FixedJoint]) -> list[Attachment]:
    """One attachment for each measured joint. All of them can be published together."""
    live = mended = FrameTree(recorded)
    attachments: list[Attachment] = []
    for joint in measured:
        if live.connects(joint.parent, joint.child):
            placed = [earlier.measured.child for earlier in attachments]
            corrected = _correction(mended, joint, placed)
            name = joint.child + NEW_CHILD_SUFFIX
            while name in live.frames:
                name += NEW_CHILD_SUFFIX
            renamed = FixedJoint(joint.parent, name, joint.T_parent_child)
            attachment = Attachment(joint, renamed, corrected)
        else:
            attachment = Attachment(joint, _bridge(live, joint))
        attachments.append(attachment)
        live = live.plus(attachment.published)
        mended = mended.plus(attachment.corrected or attachment.published)
    return attachments


def calibrated_tree(recorded: Sequence[FixedJoint], measured: Sequence[FixedJoint]) -> FrameTree:
    """The recorded tree, joined up and corrected so that it agrees with the measured joints."""
    changes = [each.corrected or each.published for each in attach(recorded, measured)]
    return FrameTree([*recorded, *changes])


def _bridge(tree: FrameTree, joint: FixedJoint) -> FixedJoint:
    """Joins two separate trees, by giving one's root a parent."""
    if tree.root(joint.child) in ROBOT_FRAMES and tree.root(joint.parent) not in ROBOT_FRAMES:
        joint = joint.inverted()
    root = tree.root(joint.child)
    return FixedJoint(joint.parent, root, joint.T_parent_child @ tree.lookup(joint.child, root))


def _correction(tree: FrameTree, joint: FixedJoint, placed: Sequence[str]) -> FixedJoint:
    """Change one joint so that the tree agrees with `joint`, sparing the `placed` sensors."""
    if not tree.branch(joint.child, joint.parent):
        joint = joint.inverted()
    whole = tree.branch(joint.child, joint.parent)
    branch = tree.branch(joint.child, joint.parent, *placed) or whole
    return moving(tree, joint, own_body(tree, joint.child, branch))


def own_body(tree: FrameTree, sensor: str, branch: Sequence[str]) -> str:
    """The frame in `branch` that is the sensor's body, which is bolted to the robot."""
    # A sensor's own frames share a word of its name. A mast that carries it does not.
    kin = [name for name in branch if are_kin(name, sensor) and "optical" not in name]
    # By custom a sensor's body is NAME_link, and the frames below that are its driver's.
    bodies = [name for name in kin or branch if name.endswith("_link") and "optical" not in name]
    body = bodies[0] if bodies else (kin or branch)[-1]
    # A vendor may hang the body from a frame of the same device, such as its tripod screw.
    for above in tree.lineage(body)[1:]:
        if above not in kin or _words(above) & FIXTURES or len(tree.children(above)) > 1:
            break
        body = above
    return body


def are_kin(frame: str, other: str) -> bool:
    """Whether the two names share a word, as the frames of one device do."""
    return bool(_words(frame) & _words(other))


def _words(frame: str) -> set[str]:
    return set(re.findall("[a-z]+", frame.lower().rpartition("/")[2])) - {
        "link",
        "frame",
        "optical",
    }


def moving(tree: FrameTree, joint: FixedJoint, moved: str) -> FixedJoint:
    """The joint above `moved`, with the value at which the tree agrees with `joint`."""
    above = tree.lineage(moved)[1]
    T_above_child = tree.lookup(above, joint.parent) @ joint.T_parent_child
    return FixedJoint(above, moved, T_above_child @ tree.lookup(joint.child, moved))
