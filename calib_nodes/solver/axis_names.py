"""What a person calls the axes rx, ry, rz, tx, ty and tz."""

from collections.abc import Mapping, Sequence

from calib_nodes.rig.estimate import AXES

# A camera's optical frame has x right, y down and z forward. Others have x forward and z up.
OPTICAL = dict(zip(AXES, ("pitch", "yaw", "roll", "sideways", "height", "forward"), strict=True))
BODY = dict(zip(AXES, ("roll", "pitch", "yaw", "forward", "sideways", "height"), strict=True))
IN_A_SENTENCE = {
    "sideways": "the sideways offset",
    "height": "the height",
    "forward": "the forward offset",
}


def axis_names(frame: str, is_camera: bool) -> Mapping[str, str]:
    """A depth camera that serves as a lidar has an optical frame too."""
    return OPTICAL if is_camera or "optical" in frame else BODY


def axes_in_words(axes: Sequence[str], names: Mapping[str, str]) -> str:
    """Such as "yaw, the sideways offset and the height"."""
    return listed([IN_A_SENTENCE.get(names[axis], names[axis]) for axis in AXES if axis in axes])


def listed(parts: Sequence[str]) -> str:
    return parts[0] if len(parts) == 1 else f"{', '.join(parts[:-1])} and {parts[-1]}"
