"""Drives in which something goes wrong: each must be named, and no claim may be false."""

from collections.abc import Iterator
from functools import partial

from benchmarks import datasets
from benchmarks.measuring import Figure, claimed_errors_in_sigmas, read_truth, run_calib
from benchmarks.topics.worlds import errors_of

FAULTS = (
    *("slip", "autofocus", "stabiliser", "clock_step"),
    *("clock_drift", "bumper", "deskewed", "range_scale"),
)
# The world, its seed, when the fault comes in seconds, and its size as a multiple of the usual.
CASES = (("bookstore", 909, 20, 0.5), ("hospital", 905, 36, 2))


def fault(name: str) -> Iterator[Figure]:
    for world, seed, at_s, size in CASES:
        folder = datasets.faulty(datasets.world(world, "vlp16", seed), name, at_s, size)
        run, truth = run_calib("run", folder / "bag"), read_truth(folder)
        said = " ".join(run.refined_result.get("reasons", run.result["reasons"])) or "nothing said"
        what = f"`{name}`, {world}, at {at_s} s, size {size}"
        if not run.refined_result:
            yield Figure(what, f"{run.result['verdict']}; {said}")
            continue
        row, (degrees, mm, overlay_px, clock_ms, _) = run.refined.row(), errors_of(run, truth)
        scores = claimed_errors_in_sigmas(row, *truth["T_camera_lidar"].values())
        clock = f"{clock_ms / 1000 / row['sigma_time_s']:.1f}σ" if row["sigma_time_s"] else "none"
        yield Figure(
            what,
            f"{run.refined_result['verdict']}; {degrees:.3f}°, {mm:.1f} mm; "
            f"{max(scores, default=0):.1f}σ; clock {clock}; overlay {overlay_px:.2f} px for a σ "
            f"of {row['sigma_px']:.2f}; {said}",
        )


SIMULATED = ()
ONCE = tuple(partial(fault, name) for name in FAULTS)
