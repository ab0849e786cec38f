"""Drives in which something goes wrong: each must be named, and no claim may be false."""

from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np

from benchmarks import datasets
from benchmarks.measuring import Figure, claimed_errors_in_sigmas, read_truth, run_calib
from benchmarks.topics.worlds import errors_of

WORLDS = (("hospital", "vlp16", 935), ("bookstore", "vlp16", 939))
# Each fault's moments in seconds, and its sizes as multiples of the usual.
MOMENTS_S, SIZES = (15, 40), (0.5, 2)
FAULTS = {
    **dict.fromkeys(("slip", "autofocus", "clock_step"), (MOMENTS_S, SIZES)),
    **dict.fromkeys(("stabiliser", "clock_drift", "bumper", "range_scale"), ((0,), SIZES)),
    "deskewed": ((0,), (1,)),
}
# What `autofocus` leaves the focal length longer by. The truth file keeps the earlier one.
REFOCUS = 0.015


def fault(name: str) -> Iterator[Figure]:
    for world, at_s, size in product(WORLDS, *FAULTS[name]):
        folder = datasets.faulty(datasets.world(*world), name, at_s, size)
        run, truth = run_calib("run", folder / "bag", with_memory=False), read_truth(folder)
        what = f"`{name}`, {world[0]}, at {at_s} s, size {size}"
        said = (run.refined_result or run.result)["diagnostics"]
        named = "; ".join(f"`{each['code']}`: {each['text'][:60]}" for each in said)
        if not run.refined_result:
            yield Figure(what, f"{run.result['verdict']}; {named}")
            continue
        if name == "autofocus":
            (camera,) = truth["cameras"].values()
            camera["K"] = np.array(camera["K"]) @ np.diag([1 + REFOCUS * size] * 2 + [1])
        row, (degrees, mm, overlay_px, clock_ms, _) = run.refined.row(), errors_of(run, truth)
        scores = claimed_errors_in_sigmas(row, *truth["T_camera_lidar"].values())
        clock = f"{clock_ms / 1000 / row['sigma_time_s']:.1f}σ" if row["sigma_time_s"] else "none"
        yield Figure(
            what,
            f"{run.refined_result['verdict']}; {degrees:.3f}°, {mm:.1f} mm; "
            f"{max(scores, default=0):.1f}σ; clock {clock_ms:.1f} ms, {clock}; overlay "
            f"{overlay_px:.2f} px for a σ of {row['sigma_px']:.2f}; {named or 'nothing said'}",
        )


SIMULATED = ()
ONCE = tuple(partial(fault, name) for name in FAULTS)
