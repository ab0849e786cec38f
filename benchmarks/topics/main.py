"""The drive and the boxes."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks import datasets
from benchmarks.measuring import (
    Figure,
    claim_cells,
    read_truth,
    run_calib,
)
from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import difference, error_deg_m, perturb, pose, unit
from calib_nodes.methods.boxes.settings import TrihedronSettings
from calib_nodes.methods.boxes.stage import TrihedronStage
from calib_nodes.methods.motion.pairs import Pairs, align
from calib_nodes.rig.belief import Belief
from calib_nodes.rig.estimate import Estimate
from calib_nodes.simulation.flaws import Flaws
from calib_nodes.simulation.recording import simulate
from calib_nodes.simulation.rig import make_rig
from calib_nodes.simulation.room import furnished_room
from calib_nodes.solver.settings import SolverSettings
from calib_nodes.solver.solve import solve

RIGS = ("vlp16", "ouster32-side")


def false_pairs() -> Figure:
    shares = (0.3, 0.5, 0.7, 0.8, 0.9)
    return Figure(
        "rotations within 1°",
        {f"{share:.0%} false": f"{survives_false_pairs(share):.0%}" for share in shares},
    )


def quick_run(seed: int, flaw_size: float) -> Array:
    """The six true errors and their σ, NaN if not claimed, from three stops and a rough guess."""
    rig = make_rig(
        seed,
        lidar_turn_deg=(180 * (seed % 2), 0, 0),
        fisheye=seed % 5 == 0,
        flaws=Flaws.drawn(seed, flaw_size),
    )
    recording = simulate(seed, "stops", rig, furnished_room(seed, printed=seed % 3 == 0))
    stage, T_true = TrihedronStage("camera", TrihedronSettings()), rig.T_camera_lidar()
    for view in recording.views(sweeps=8):
        stage.add_view(view)
    guess = Estimate.around(
        perturb(T_true, np.array([0.005, 0.005, 0.005, 0.02, 0.3, 0.02])), 0.5, 0.3
    )
    row = solve("camera", "lidar", [stage.result(Belief(guess))], SolverSettings()).transform
    if row is None:
        return np.full((2, 6), np.nan)
    sigmas = np.array([*row.sigma_deg, *row.sigma_m], float) * np.repeat([np.pi / 180, 1], 3)
    return np.array([difference(row.T_target_source, T_true), sigmas])


def survives_false_pairs(share: float, trials: int = 20) -> float:
    random, survived = np.random.default_rng(0), 0
    for R in Rotation.random(trials, 0).as_matrix():
        turning = np.arange(60) % 2 == 0
        lidar = np.where(turning[:, None], [0.0, 0, 1], [1.0, 0, 0])
        camera = unit(lidar @ R.T + random.normal(0, 0.01, lidar.shape))
        false = round(60 * share)
        camera[:false] = unit(random.normal(size=(false, 3)))
        found = align(Pairs(np.arange(60), turning, lidar, camera, np.ones(60)), np.eye(3), 0.2)[0]
        survived += error_deg_m(pose(found), pose(R))[0] < 1
    return survived / trials


def kitti_reference() -> Array:
    """From the lidar to the rectified camera 2, at its own centre."""
    cameras = kitti_numbers("calib_cam_to_cam.txt")
    P = cameras["P_rect_02"].reshape(3, 4)
    rectify = pose(cameras["R_rect_00"].reshape(3, 3), np.linalg.solve(P[:, :3], P[:, 3]))
    return rectify @ kitti_transform("calib_velo_to_cam.txt")


def kitti_transform(name: str) -> Array:
    numbers = kitti_numbers(name)
    return pose(numbers["R"].reshape(3, 3), numbers["T"])


def kitti_numbers(name: str) -> dict[str, Array]:
    lines = (datasets.kitti_with_answers() / name).read_text().splitlines()
    pairs = (line.split(":", 1) for line in lines if "time" not in line)
    return {key: np.array(values.split(), float) for key, values in pairs}


def drives() -> Iterator[Figure]:
    for rig in RIGS:
        folder = datasets.drive(rig)
        (T_true,) = read_truth(folder)["T_camera_lidar"].values()
        yield Figure(f"`{rig}`", claim_cells(run_calib("run", folder / "bag"), T_true))


def kitti_motion() -> Figure:
    run = run_calib("run", datasets.kitti("calib_velo_to_cam.txt"), "--until", "motion")
    return Figure("`kitti_0005`, `--until motion`", claim_cells(run, kitti_reference()))


SIMULATED = (drives,)
ONCE = (kitti_motion, false_pairs)
