"""Several sensors in one solve, on linear factors whose information is known."""

from dataclasses import replace

import numpy as np
import pytest

from calib_nodes.diagnostic import has
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.geometry.poses import R_OPTICAL_FORWARD, invert, pose, rotation_matrix
from calib_nodes.methods.boxes.diagnostics import LONE_CORNER
from calib_nodes.methods.lidars.registration import Registration
from calib_nodes.methods.lidars.stage import Registered
from calib_nodes.methods.mirroring import MAY_BE_MIRRORED, UPSIDE_DOWN
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.pipeline import lidar_run
from calib_nodes.pipeline.rig_job import RigGuesses, RigJob
from calib_nodes.pipeline.settings import Settings
from calib_nodes.rig.camera_model import LENS_SIGMAS, CameraModel
from calib_nodes.rig.estimate import Estimate
from calib_nodes.rig.keys import LENS, POSE, RANGE
from calib_nodes.rig.marginals import marginal
from calib_nodes.simulation.rig import make_rig
from calib_nodes.solver.joint import JointSolve, Sensor
from calib_nodes.solver.overlay_fit import FieldOfView
from calib_nodes.solver.settings import SolverSettings
from calib_nodes.solver.solve import solve

INTRINSICS = make_rig(0).intrinsics
T_AHEAD = pose(R_OPTICAL_FORWARD)
T_BEHIND, T_OVER = (T_AHEAD @ pose(rotation_matrix(np.pi * axis)) for axis in np.eye(3)[[2, 0]])


def on_pose(T, key=POSE):
    return LinearFactor.from_information({key: T}, 1e6 * np.eye(6))


def view(origin="given"):
    return FieldOfView(CameraModel(replace(INTRINSICS, origin=origin)))


@pytest.mark.parametrize(
    ("T_initial", "boxes_advice", "warned"),
    [
        (None, None, True),
        (T_AHEAD, None, True),
        (T_OVER, None, False),
        (None, (), False),
        (None, (LONE_CORNER,), True),
    ],
)
def test_an_upside_down_camera_is_not_good_unless_confirmed(T_initial, boxes_advice, warned):
    stages = [StageResult("natural", (on_pose(T_OVER),), (UPSIDE_DOWN,))]
    if boxes_advice is not None:
        stages.append(StageResult("trihedron", (on_pose(T_OVER),), boxes_advice))
    solution = solve("camera", "lidar", stages, SolverSettings(), T_initial)
    assert has(solution.reasons, MAY_BE_MIRRORED) == warned
    assert solution.verdict == ("partial" if warned else "good")


@pytest.mark.parametrize(("T_other", "count"), [(T_AHEAD, 1), (T_BEHIND, 2)])
def test_returns_that_two_cameras_share_count_once(T_other, count):
    flatness = LinearFactor({RANGE: np.zeros(5)}, np.zeros(1), {RANGE: np.eye(1, 5) / 0.001})
    sensors = [
        Sensor(name, "camera", [StageResult("trihedron", (on_pose(T), flatness))], None, view())
        for name, T in (("a", T_AHEAD), ("b", T_other))
    ]
    joint = JointSolve("lidar", sensors, None, SolverSettings())
    row = joint.of(sensors[1]).refined.transform
    for each in (row, joint.with_errors_of("lidar", row)):
        assert each.sigma_range_offset_m == pytest.approx(0.001 / count**0.5, rel=0.01)


@pytest.mark.parametrize(("origin", "sigma"), [("given", LENS_SIGMAS[0]), ("found", 0.2 / 2**0.5)])
def test_a_lens_that_was_found_lends_no_prior_to_another_camera(origin, sigma):
    """The data shows only that the two focal lengths are equal."""
    rows = np.eye(1, len(LENS_SIGMAS)) / 1e-4
    jacobians = {POSE.of(name): 1e3 * np.eye(13, 6, -6 * k) for k, name in enumerate("ab")}
    jacobians |= {LENS.of(n): np.eye(13, 1, -12) @ rows * s for n, s in (("a", 1), ("b", -1))}
    about = {key: T_AHEAD if key.kind == POSE.kind else 0 * LENS_SIGMAS for key in jacobians}
    shared = LinearFactor(about, np.zeros(13), jacobians)
    sensors = [
        Sensor(
            n,
            "camera",
            [StageResult("natural", (marginal([shared], n, "lidar"),))],
            None,
            seen,
            "natural",
        )
        for n, seen in (("a", view("found")), ("b", view(origin)))
    ]
    row = JointSolve("lidar", sensors, shared, SolverSettings()).of(sensors[0]).refined.transform
    assert row.sigma_intrinsics["fx"] / INTRINSICS.K[0, 0] == pytest.approx(sigma, rel=0.05)


def test_a_rival_registration_stays_in_a_lidars_sigma_beside_other_sensors(monkeypatch):
    guess = Estimate.around(np.eye(4), 1.0, 0.1)
    answers = [Registration(invert(pose(np.eye(3), [x, 0, 0])), 0.8) for x in (0.0, 0.5)]
    monkeypatch.setattr(lidar_run, "register_lidar", lambda *_: Registered(guess, answers))
    run = lidar_run.LidarRun("rear", "lidar", RigGuesses(RigJob(), (), [], []), Settings())
    run.register(np.eye(3), np.eye(3), guess)
    run.take_factor(shared := on_pose(np.eye(4), POSE.of("rear")))
    sensors = [run.sensor(), Sensor("base", "base", [StageResult("wheels", (on_pose(np.eye(4)),))])]
    solution = JointSolve("lidar", sensors, shared, SolverSettings()).of(sensors[0])
    assert (solution.verdict, solution.transform.undetermined) == ("partial", ("tx",))
