import numpy as np
import pytest

from benchmarks.datasets import real
from benchmarks.topics.main import quick_run
from calib_nodes.features.mesh import RayMesh
from calib_nodes.features.patches import planar_patches
from calib_nodes.features.stops import StopCollector, StopSettings
from calib_nodes.geometry.poses import perturb, transform
from calib_nodes.methods.boxes.cloud_search import find_trihedra
from calib_nodes.methods.boxes.settings import TrihedronSettings
from calib_nodes.methods.boxes.stage import TrihedronStage
from calib_nodes.recordings.opening import open_recording
from calib_nodes.recordings.ordering import still_views
from calib_nodes.rig.belief import Belief
from calib_nodes.rig.camera_model import CameraModel
from calib_nodes.rig.estimate import Estimate
from calib_nodes.rig.lidar_model import Beams
from calib_nodes.simulation.lidar import Lidar
from calib_nodes.simulation.recording import simulate
from calib_nodes.simulation.rig import make_rig
from calib_nodes.simulation.room import furnished_room
from calib_nodes.solver.overlay_fit import FieldOfView
from calib_nodes.solver.settings import SolverSettings
from calib_nodes.solver.solve import solve

from support.calib import assert_close, assert_honest, calib, saved, write_initial, write_pairs
from support.drives import drive
from support.shared import needs_shared

OFF = np.array([0.01, -0.01, 0.01, 0.1, -0.4, 0.1])


def measured(recording, views, **settings):
    stage = TrihedronStage("camera", TrihedronSettings(**settings))
    for view in views:
        stage.add_view(view)
    return stage.result(
        Belief(Estimate.around(perturb(recording.rig.T_camera_lidar(), OFF), 1.0, 0.3))
    )


@pytest.mark.parametrize(
    ("mounting", "look"),
    [
        ({"lidar_turn_deg": (180, 0, 0)}, {}),
        ({"camera_yaw_deg": 90, "fisheye": True}, {}),
        ({"camera_roll_deg": 90, "lidar_turn_deg": (0, 0, 90)}, {"colour_bgr": (235, 235, 235)}),
        ({}, {"printed": True}),
        ({}, {"colour_bgr": (45, 40, 40), "printed": True}),
        ({"lidar": Lidar(rosette=True)}, {}),
    ],
)
def test_any_mounting_and_any_box(mounting, look):
    recording = simulate(4, "stops", make_rig(4, width=960, **mounting), furnished_room(4, **look))
    views, T_true = recording.views(sweeps=8), recording.rig.T_camera_lidar()
    seen = FieldOfView(CameraModel(views[0].image.intrinsics), [v.scan.points for v in views])
    stages = [measured(recording, views)]
    solution = solve("camera", "lidar", stages, SolverSettings(), field_of_view=seen)
    assert solution.verdict == "good"
    assert_close(solution.transform.T_target_source, T_true, 0.15, 0.008)
    assert_honest(solution.refined.transform, T_true)


def test_sigma_is_neither_too_small_nor_too_large():
    errors, sigmas = np.array([quick_run(100 + k, k / 4) for k in range(10)]).transpose(1, 0, 2)
    scores = np.abs(errors / sigmas)[np.isfinite(sigmas)]
    assert len(scores) >= 50 and np.mean(scores < 3) >= 0.95 and np.sqrt(np.mean(scores**2)) > 0.5


def test_one_corner_claims_no_distance():
    recording = simulate(2, "stops", scene=furnished_room(2, cartons=1))
    corner_alone = measured(recording, recording.views(sweeps=8)[:1], edge_range_m=0.1)
    solution = solve("camera", "lidar", [corner_alone], SolverSettings())
    assert "tz" in solution.transform.undetermined
    assert_honest(solution.transform, recording.rig.T_camera_lidar(), claimed=1)


def test_the_stops_are_found_where_the_robot_stands():
    recording, frames = drive()
    stops = StopCollector("camera", StopSettings())
    views = {view.name: view for view in [*map(stops.add, frames.frames()), stops.finish()] if view}
    middles_s = [(np.mean(view.span_ns) - recording.epoch_ns) / 1e9 for view in views.values()]
    assert middles_s == pytest.approx(np.mean(recording.drive.stops_s, axis=1), abs=0.3)


def test_an_early_view_comes_only_on_request_and_the_last_one_is_the_same():
    spans = {}
    for early in (False, True):
        stops = StopCollector("camera", StopSettings(), early=early)
        views = filter(None, [*map(stops.add, drive()[1].frames()), stops.finish()])
        spans[early] = [(view.name, view.span_ns) for view in views]
    assert len(spans[True]) > len(spans[False]) and [*dict(spans[True]).items()] == spans[False]


def test_a_stop_is_the_same_if_the_odometry_says_when_the_robot_moves():
    recording, frames = drive()
    plain, told = (StopCollector("camera", StopSettings()) for _ in range(2))
    found = {plain: {}, told: {}}
    for frame in frames.frames():
        at_s = (frame.stamp_ns - recording.epoch_ns) / 1e9
        stands = any(first - 0.1 < at_s < last for first, last in recording.drive.stops_s)
        for stops, flow_rad_s in ((plain, 0.0), (told, 0.0 if stands else 0.1)):
            if view := stops.add(frame, flow_rad_s):
                found[stops][view.name] = view.span_ns
    assert found[plain] and found[told].keys() == found[plain].keys()
    assert np.abs(np.subtract(*([*spans.values()] for spans in found.values()))).max() < 0.35e9


def test_boxes_in_still_views_need_an_initial_guess(tmp_path):
    recording = simulate(3, "stops")
    T_true, pairs = (
        recording.rig.T_camera_lidar(),
        write_pairs(tmp_path / "pairs", recording.views(sweeps=8)),
    )
    assert calib("run", pairs, "--out", tmp_path, "--target", "trihedron") == 4
    assert saved(tmp_path)["transforms"] == [] and "--initial" in saved(tmp_path)["reasons"][0]
    initial = write_initial(
        tmp_path / "initial.yaml", perturb(T_true, 5 * OFF * [1, 1, 1, 0.2, 0.1, 0.2])
    )
    assert calib("run", pairs, "--out", tmp_path, "--initial", initial) == 0
    assert_close(saved(tmp_path)["transforms"][0]["T_target_source"], T_true, 0.15, 0.008)


def trihedra(scan):
    mesh = RayMesh.of(scan)
    return find_trihedra(Beams.of(scan), mesh, planar_patches(mesh))


@needs_shared
@pytest.mark.parametrize("clicked", [False, True])
def test_a_real_box(tmp_path, clicked):
    box = real("box_vlp16")
    clicks = ["--clicks", box / "clicks.yaml"] * clicked
    assert calib("run", box, "--out", tmp_path, "--initial", box / "initial.yaml", *clicks) == 3
    (row,) = saved(tmp_path)["transforms"]
    view, T = next(still_views(open_recording(box))), np.array(row["T_target_source"])
    (corner,) = trihedra(view.scan)
    assert (
        np.linalg.norm(view.image.intrinsics.project(transform(T, corner.vertex)) - [211, 222]) < 6
    )
    assert "tz" in row["undetermined"]


def test_a_click_is_told_whether_it_met_a_corner():
    recording = simulate(2, "stops", scene=furnished_room(2, cartons=1))
    view, T = recording.views(sweeps=8)[0], recording.rig.T_camera_lidar()
    stage = TrihedronStage("camera", TrihedronSettings())
    stage.add_view(view)
    stage.result(Belief(Estimate.around(T, 1.0, 0.1)))
    vertex = next(corner.vertex for corner in trihedra(view.scan) if corner.convex)
    assert stage.count_matched_corners(view.name) >= 1
    pixel = view.image.intrinsics.project(transform(T, vertex))
    assert stage.has_match_at_pixel(view.name, pixel + 5)
    assert not stage.has_match_at_pixel(view.name, pixel + 60)
    assert stage.has_match_at_point(view.name, vertex + 0.2)
    assert not stage.has_match_at_point(view.name, -vertex)
