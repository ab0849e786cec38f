"""One box as one object, where nothing else in the view can be matched."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.datasets import real
from calib_nodes.features.cuboids import EDGES, MOVES, SIZE, Cuboid
from calib_nodes.geometry.poses import lengths, perturb, transform
from calib_nodes.methods.boxes.scene import Scene
from calib_nodes.methods.boxes.settings import TrihedronSettings
from calib_nodes.methods.boxes.stage import TrihedronStage
from calib_nodes.recordings.opening import open_recording
from calib_nodes.recordings.ordering import still_views
from calib_nodes.results.calibration_file import read_calibration
from calib_nodes.rig.belief import Belief
from calib_nodes.rig.estimate import Estimate
from calib_nodes.sensors.frames import DecodedPixels
from calib_nodes.simulation.flaws import Flaws
from calib_nodes.simulation.recording import simulate
from calib_nodes.simulation.rig import make_rig
from calib_nodes.simulation.room import furnished_room
from calib_nodes.solver.settings import SolverSettings
from calib_nodes.solver.solve import solve

from support.shared import needs_shared

OFF = np.array([0.05, -0.05, 0.05, 0.06, -0.06, 0.06])


@cache
def one_box(seed, **look):
    rig, room = (
        make_rig(seed, width=960, flaws=Flaws.drawn(seed, 1.0)),
        furnished_room(seed, 1, **look),
    )
    view = simulate(seed, "stops", rig, room).views(sweeps=8)[0]
    return view, rig.T_camera_lidar(), lengths(room.targets[0].edges.T)


def boxes_matched(view, T_guess):
    scene, guess = Scene(view, 10.0, 30.0), Estimate.around(T_guess, 8.0, 0.4)
    scene.search_cloud(guess)
    return list(scene.match_boxes(guess))


@pytest.mark.parametrize("seed", range(10))
def test_a_cuboids_edges_move_as_its_jacobian_says(seed):
    random = np.random.default_rng(seed)
    axes = Rotation.random(random_state=seed).as_matrix()
    cuboid = Cuboid.around(axes, random.uniform(1.0, 1.6, (50, 3)))
    step = np.append(random.normal(0, 1e-4, MOVES.stop), np.zeros(SIZE - MOVES.stop))
    for sides in EDGES:
        ends = cuboid.ends(sides)
        moved = ends + cuboid.edge_jacobian(np.array([sides, sides]), ends) @ step
        assert np.abs(cuboid.stepped(step).outside_m(moved)[:, sides]).max() < 1e-6


@pytest.mark.parametrize("seed", [1, 2])
def test_a_printed_box_is_measured_and_found(seed):
    view, T_true, sides_m = one_box(seed, printed=True)
    (found,) = boxes_matched(view, perturb(T_true, OFF))
    for edge in found.lines:
        assert np.abs(sides_m - np.linalg.norm(edge.ends[1] - edge.ends[0])).min() < 0.03
    ends, lens = np.vstack([edge.ends for edge in found.lines]), view.image.intrinsics
    got, true = (lens.project(transform(T, ends)) for T in (found.T_camera_lidar, T_true))
    assert lengths(got - true).max() < 8


def test_a_box_is_not_found_in_an_image_without_it():
    view, T_true, _ = one_box(1, printed=True)
    rig = make_rig(1, width=960, flaws=Flaws.drawn(1, 1.0))
    bare = simulate(1, "stops", rig, furnished_room(1, 0)).views(sweeps=1)[0].image.pixels.bgr()
    assert not boxes_matched(
        replace(view, image=replace(view.image, pixels=DecodedPixels(bare))), T_true
    )


@needs_shared
@pytest.mark.parametrize("sign", [-1, 1])
def test_a_real_printed_box_in_a_cluttered_yard_is_matched_and_claims_nothing(sign):
    (view,) = still_views(open_recording(real("box_hdl64")))
    T = read_calibration(real("box_hdl64") / "initial.yaml").transforms[0].T_target_source
    stage = TrihedronStage("camera", TrihedronSettings())
    stage.add_view(view)
    result = stage.result(Belief(Estimate.around(perturb(T, sign * OFF), 8.0, 0.4)))
    row = solve("camera", "lidar", [result], SolverSettings()).transform
    assert "9 on 1 box" in stage.describe(view.name) and len(row.undetermined) == 6
    ends = np.vstack(next(mark for mark in result.evidence.marks if mark.used).lidar_lines)
    pixels = view.image.intrinsics.project(transform(row.T_target_source, ends))
    # The box's extent in the picture, as a model read it.
    assert np.allclose([pixels.min(0), pixels.max(0)], [[578, 414], [677, 534]], atol=4)
