"""Drives in which something goes wrong: each must be named, and no claim may be false."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks import datasets
from benchmarks.measuring import Figure, claim_cells, quantity, read_truth, run_calib
from benchmarks.topics.alarms import ALARMS
from benchmarks.topics.worlds import errors_of

# Each drive, the time of a sudden fault in seconds, and its size as a multiple of the usual.
CASES = ((("hospital", "vlp16", 935), 40, 0.5), (("bookstore", "vlp16", 939), 15, 2))
# Each fault's usual size, and how a row names it.
SUDDEN = {
    "slip": (0.5, "camera knocked by {:g}°"),
    "autofocus": (1.5, "refocused by {:g}%"),
    "clock_step": (50, "clock stepped by {:g} ms"),
}
LASTING = {
    "clock_drift": (500, "clock drifting by {:g} ppm"),
    "deskewed": (1, "cloud already deskewed"),
    "bumper": (18, "robot's body in {:g}% of the image"),
    "range_scale": (1, "ranges {:g}% long"),
    "stabiliser": (0.3, "image stabilised, lagging {:g} s"),
}


def fault(name: str) -> Iterator[Figure]:
    usual, what = (SUDDEN | LASTING)[name]
    for world, at_s, size in CASES:
        size = 1 if name == "deskewed" else size
        folder = datasets.faulty(datasets.world(*world), name, at_s * (name in SUDDEN), size)
        run, truth = run_calib("run", folder / "bag"), read_truth(folder)
        last = run.refined if run.refined_result else run
        clock_ms = errors_of(run, truth)[3] if run.refined_result else np.nan
        codes = dict.fromkeys(each["code"] for each in last.result["diagnostics"])
        yield Figure(
            f"{what.format(usual * size)}, {world[0]}",
            {
                **claim_cells(last, *truth["T_camera_lidar"].values()),
                "clock": quantity(clock_ms, "{:.1f} ms"),
                "reported as": ", ".join(f"`{code}`" for code in codes if code in ALARMS),
            },
        )


SIMULATED = ()
ONCE = tuple(partial(fault, name) for name in SUDDEN | LASTING)
