"""Several lidars in one still scene, against known mounts."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.problem import Problem
from calib_nodes.estimation.variables import Prior
from calib_nodes.geometry.poses import difference, error_deg_m, invert, perturb, pose, transform
from calib_nodes.methods.lidars.registration import register
from calib_nodes.methods.lidars.still_scene import adjust_still_scene
from calib_nodes.rig.estimate import Estimate
from calib_nodes.rig.keys import POSE
from calib_nodes.rig.lidar_model import LIDAR_PRIORS
from calib_nodes.sensors.frames import Scan
from calib_nodes.simulation.robot import T_LIDAR_REAR, simulate_robot

START_DEG, START_M = 5.0, 0.2


@cache
def room(seed: int = 2) -> dict[str, Scan]:
    lidars = simulate_robot(seed, "full", cameras=()).of_lidars
    return {name: own.scan(own.drive.seconds - 1).sampled(20_000) for name, own in lidars.items()}


def adjusted(scans: dict[str, Scan], guesses: dict[str, Array]) -> dict[str, tuple[Array, Array]]:
    """Each lidar's T_lidar_body, and its σ. The body is the first."""
    starts = {name: Estimate.around(T, START_DEG, START_M) for name, T in guesses.items()}
    factor = adjust_still_scene(next(iter(scans)), scans, starts)
    assert factor is not None
    priors = {key.of(n): prior.apart(n) for n in scans for key, prior in LIDAR_PRIORS.items()}
    priors |= {POSE.of(n): Prior(e.sigmas[:6], e.T_target_source) for n, e in starts.items()}
    solution = Problem([factor], {key: priors[key] for key in factor.about}).solve(factor.about)
    return {
        name: (solution.values[POSE.of(name)], solution.sigmas(POSE.of(name))) for name in starts
    }


def test_one_still_scene_is_solved_from_forty_degrees_off() -> None:
    off = np.array([0, np.radians(40), 0, 0.1, -0.1, 0.1])
    target, source = (scan.points.astype(float) for scan in room().values())
    start = register(target, source, Estimate.around(perturb(T_LIDAR_REAR, off), 30, 0.4))[0]
    T, sigmas = adjusted(room(), {"lidar_rear": invert(start.T_target_source)})["lidar_rear"]
    assert np.less(error_deg_m(invert(T), T_LIDAR_REAR), (0.15, 0.02)).all()
    assert (np.abs(difference(T, invert(T_LIDAR_REAR))) < 3.5 * sigmas).all()
    assert np.degrees(sigmas[:3]).max() < 0.15 and sigmas[3:].max() < 0.02


def test_sigma_is_neither_too_small_nor_too_large() -> None:
    T_true, scores = invert(T_LIDAR_REAR), []
    for seed in (3, 4, 5, 6):
        off = np.random.default_rng(seed).normal(0, [0.004] * 3 + [0.02] * 3)
        T, sigmas = adjusted(room(seed), {"lidar_rear": perturb(T_true, off)})["lidar_rear"]
        scores.append(difference(T, T_true) / sigmas)
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.5


def roadside(T_lidar_body: Array, random: np.random.Generator) -> Scan:
    """Level ground 1.5 m under the body, and on six poles the halves that face the lidar."""
    origin = invert(T_lidar_body)[:3, 3]
    parts = [np.column_stack([random.uniform(-12, 12, (6000, 2)), np.full(6000, -1.5)])]
    for x, y in product((-8, 1, 7), (-5, 6)):
        angles = np.arctan2(origin[1] - y, origin[0] - x) + np.arcsin(random.uniform(-1, 1, 200))
        around = x + 0.08 * np.cos(angles), y + 0.08 * np.sin(angles)
        parts.append(np.column_stack([*around, random.uniform(-1.5, 3, 200)]))
    points = transform(T_lidar_body, np.vstack(parts))
    return Scan(0, "", points * random.normal(1, 0.001, (len(points), 1)))


def test_poles_place_two_side_lidars_and_one_that_shares_nothing_stays_open() -> None:
    random = np.random.default_rng(0)
    true = {
        "left": perturb(np.eye(4), np.array([0.3, 0, 1.5, -0.5, 0.1, 0.4])),
        "right": perturb(np.eye(4), np.array([0, 0.3, -1.5, -0.5, 0, 0.4])),
    }
    scans = {name: roadside(T, random) for name, T in ({"top": np.eye(4)} | true).items()}
    scans["upward"] = Scan(0, "", scans["top"].points + np.array([0, 0, 50]))
    off = np.array([0.003, -0.003, 0.005, 0.04, -0.04, 0.02])
    found = adjusted(scans, {n: perturb(T, off) for n, T in true.items()} | {"upward": np.eye(4)})
    for name, T_true in true.items():
        T, sigmas = found[name]
        assert np.less(error_deg_m(T, T_true), (0.1, 0.015)).all()
        assert (np.abs(difference(T, T_true)) < 3.5 * sigmas).all() and sigmas.max() < 0.02
    assert found["upward"][1][3:].min() > 0.9 * START_M


def test_a_bare_floor_shows_nothing_along_itself() -> None:
    random, T_true = np.random.default_rng(0), pose(np.eye(3), [-0.3, -0.1, -0.2])

    def floor(height_m: float) -> Scan:
        points = np.column_stack([random.uniform(-6, 6, (15_000, 2)), np.full(15_000, -height_m)])
        return Scan(0, "", points * random.normal(1, 0.002, (15_000, 1)))

    T, sigmas = adjusted({"low": floor(1.0), "high": floor(1.2)}, {"high": T_true})["high"]
    assert np.degrees(sigmas[2]) > 0.9 * START_DEG and sigmas[3:5].min() > 0.9 * START_M
    assert np.degrees(sigmas[:2]).max() < 0.1 and sigmas[5] < 0.02
    assert np.abs(difference(T, T_true)[[0, 1, 5]]).max() < 0.003


def test_clouds_with_nothing_in_common_give_no_factor() -> None:
    scans = room() | {"lidar_rear": replace(room()["lidar"], points=room()["lidar"].points * 8)}
    starts = {"lidar_rear": Estimate.around(invert(T_LIDAR_REAR), START_DEG, START_M)}
    assert adjust_still_scene("lidar", scans, starts) is None
