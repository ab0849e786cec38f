"""What a person calls the axes rx, ry, rz, tx, ty and tz."""

from collections.abc import Mapping, Sequence

from calib_nodes.rig.estimate import AXES

# A camera's optical frame has x right, y down and z forward. Others have x forward and z up.
OPTICAL = dict(zip(AXES, ("pitch", "yaw", "roll", "left", "up", "forward"), strict=True))
BODY = dict(zip(AXES, ("roll", "pitch", "yaw", "forward", "left", "up"), strict=True))


def axis_names(frame: str, is_camera: bool) -> Mapping[str, str]:
    """A depth camera that serves as a lidar has an optical frame too."""
    return OPTICAL if is_camera or "optical" in frame else BODY


def axes_in_words(axes: Sequence[str], names: Mapping[str, str]) -> str:
    """Such as "yaw, and the offsets left and up"."""
    turns, offsets = ([names[a] for a in some if a in axes] for some in (AXES[:3], AXES[3:]))
    parts = [listed(turns)] if turns else []
    if offsets:
        parts.append(f"the offset{'s' * (len(offsets) > 1)} {listed(offsets)}")
    return ", and ".join(parts)


def listed(parts: Sequence[str]) -> str:
    return parts[0] if len(parts) == 1 else f"{', '.join(parts[:-1])} and {parts[-1]}"
