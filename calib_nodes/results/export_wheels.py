"""The wheel odometry's errors, as diff_drive_controller's multipliers."""

import numpy as np

from calib_nodes.errors import InputError
from calib_nodes.geometry.frame_tree import FrameTree
from calib_nodes.results.calibration_file import yaml_text
from calib_nodes.results.export_joint import commented
from calib_nodes.results.export_options import ExportOptions
from calib_nodes.results.placement import as_fixed
from calib_nodes.solver.calibration import Calibration
from calib_nodes.text.urdf import Urdf

DECIMALS, SIDES = 6, np.array([-1.0, 1.0])
USAGE = (
    "Put these under the name of your controller. If it had multipliers other than 1 while the "
    "bag was recorded, multiply each by its old value."
)
NO_TRACK = "Not measured, and so left out: wheel_separation_multiplier. Only turns show it."
NO_SEPARATION = (
    "The odometry veers by {:.3f}° per metre, which these multipliers do not correct. To correct "
    "it, give --wheel-separation M or --urdf FILE."
)


def diff_drive(calibration: Calibration, options: ExportOptions) -> str:
    """The controller reads v = (l + r) / 2 and ω = (r - l) / b, from each wheel's travel."""
    wheels = calibration.wheels
    if "scale_error" not in wheels:
        raise InputError(
            "the result has no wheel measurements: record their odometry, and use `calib rig`"
        )
    veer_deg_m, notes = wheels.get("veer_deg_per_m", 0.0), [USAGE]
    separation_m = options.wheel_separation_m or _separation_m(options.urdf)
    if separation_m is None:
        notes.append(NO_SEPARATION.format(veer_deg_m))
    else:
        notes.append(
            f"Not measured: the controller's wheel_separation, taken as {separation_m:g} m."
        )
    # Driving straight, each wheel reads this many times its true travel.
    gains = 1 + wheels["scale_error"] + np.radians(veer_deg_m) * (separation_m or 0) * SIDES / 2
    read = dict(zip(("left_wheel_radius", "right_wheel_radius"), gains.tolist(), strict=True))
    if "track_error" in wheels:
        read["wheel_separation"] = 1 + wheels["track_error"]
    else:
        notes.append(NO_TRACK)
    if min(read.values()) <= 0:
        raise InputError(
            "the errors under `wheels` in the result give a radius or a separation that is not "
            "positive: calibrate again"
        )
    sigmas = {name: wheels.get(f"sigma_{name}_error") for name in ("scale", "track")}
    notes += [
        f"1σ of the {name} error: {100 * s:.2g}%." for name, s in sigmas.items() if s is not None
    ]
    keys = {f"{name}_multiplier": round(1 / gain, DECIMALS) for name, gain in read.items()}
    return commented(notes) + yaml_text({"diff_drive_controller": {"ros__parameters": keys}})


def _separation_m(urdf: Urdf | None) -> float | None:
    """The distance between the continuous joints that are named for a left and a right wheel."""
    joints = urdf.joints if urdf else []
    tree = FrameTree(map(as_fixed, joints))
    wheels = [j.child for j in joints if j.kind == "continuous" and "caster" not in j.child.lower()]
    sides = [
        [tree.lookup(tree.root(name), name)[1, 3] for name in wheels if side in name.lower()]
        for side in ("left", "right")
    ]
    across_m = float(np.mean(sides[0]) - np.mean(sides[1])) if all(sides) else 0.0
    return across_m if across_m > 0 else None
