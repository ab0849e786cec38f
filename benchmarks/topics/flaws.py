"""Sensors with the flaws of real ones."""

from functools import partial

import numpy as np

from benchmarks import datasets
from benchmarks.measuring import Figure, apart_cells, claim_cells, read_truth, run_calib, worst_cell
from benchmarks.topics.main import quick_run
from benchmarks.topics.real import STEREO_BOARD

ROBOTS, SEED = ("vlp16", "mid360"), 41


def tilted(robot: str) -> Figure:
    folder = datasets.field(robot, SEED)
    run, (T_true,) = run_calib("run", folder / "bag"), read_truth(folder)["T_camera_lidar"].values()
    return Figure(f"`{robot}`, tilted boxes", claim_cells(run.refined, T_true))


def monte_carlo(count: int = 60) -> Figure:
    """The flaws grow from none to three times the usual, over the runs."""
    runs = [quick_run(2000 + k, 3 * (k + 0.5) / count) for k in range(count)]
    errors, sigmas = np.array(runs).transpose(1, 0, 2)
    scores = np.abs(errors / sigmas)[np.isfinite(sigmas)]
    ratios = np.sqrt(np.nanmean(sigmas**2, axis=0) / np.nanmean((errors + 0 * sigmas) ** 2, axis=0))
    return Figure(
        f"{count} runs of the stops alone",
        {
            "claimed axes": len(scores),
            "within 3σ": f"{np.mean(scores < 3):.1%}",
            "worst axis": worst_cell(scores),
            "least σ / RMS error": f"{ratios.min():.2f}",
            "greatest σ / RMS error": f"{ratios.max():.2f}",
        },
    )


def two_lens_files() -> Figure:
    stereo = datasets.real("checkerboard_stereo/right_vlp32")
    right, wrong = (
        run_calib("run", stereo, *STEREO_BOARD, *lens).refined.row()
        for lens in ((), ("--intrinsics", stereo / "camera_wrong.yaml"))
    )
    return Figure("`right_vlp32`, from the right and the wrong lens", apart_cells(right, wrong))


SIMULATED = tuple(partial(tilted, robot) for robot in ROBOTS)
ONCE = (monte_carlo, two_lens_files)
