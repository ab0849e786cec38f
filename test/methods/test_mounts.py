import laspy
import numpy as np
import pytest

from benchmarks.simulated.mounts import MAP, T_MOUNT, T_NOMINAL, record, rotor, vehicle
from calib_nodes.geometry.geodesy import local_poses, map_projection
from calib_nodes.geometry.poses import invert, perturb, pose, rotation_matrix, unit
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.methods.mounts.platform import Platform
from calib_nodes.methods.mounts.settings import MountSettings
from calib_nodes.methods.mounts.stage import calibrate_mounts
from calib_nodes.pipeline.boresight import VEHICLE
from calib_nodes.recordings.ins import read_ins
from calib_nodes.rig.estimate import Estimate
from calib_nodes.sensors.cloud_files import read_cloud
from calib_nodes.sensors.frames import Scan
from calib_nodes.simulation.room import ROOM_SIZE
from calib_nodes.solver.settings import SolverSettings
from calib_nodes.solver.solve import solve

from support.calib import Frames, assert_close, calib, refusal, saved, write_initial
from support.honesty import assert_sigmas_fit


@pytest.fixture(scope="module")
def spun(tmp_path_factory):
    return record(tmp_path_factory.mktemp("spin") / "bag", rotor, 4.6, T_MOUNT)


@pytest.mark.parametrize("given", ["initial", "speed"])
def test_spin_finds_the_axis_and_writes_the_room(spun, tmp_path, given):
    options = {
        "initial": write_initial(tmp_path / "initial.yaml", T_NOMINAL),
        "speed": np.degrees(1.5),
    }
    assert calib("spin", spun, "--out", tmp_path, f"--{given}", options[given]) == 0
    (row,) = saved(tmp_path)["transforms"]
    found, true = invert(np.array(row["T_target_source"])), invert(T_MOUNT)
    assert np.degrees(np.linalg.norm(found[:3, 2] - true[:3, 2])) < 0.02
    assert np.linalg.norm(np.cross(found[:3, 3] - true[:3, 3], true[:3, 2])) < 0.001
    assert row["undetermined"] == ["rz", "tz"] and row["target"] == "rotor"
    cloud = read_cloud(tmp_path / "cloud.pcd")
    assert np.ptp(np.quantile(cloud.points[:, 2], [0.1, 0.9])) == pytest.approx(
        ROOM_SIZE[2], abs=0.02
    )
    assert cloud.intensity is not None


def test_what_keeps_a_mount_from_being_measured_gets_a_line(spun, tmp_path, capsys):
    assert "full turn" in refusal(capsys, "spin", spun, "--out", tmp_path, "--speed", 30)
    np.savetxt(tmp_path / "other.tum", [[t, t, 0, 0, 0, 0, 0, 1] for t in np.arange(0, 5, 0.1)])
    initial = write_initial(tmp_path / "initial.yaml", T_NOMINAL)
    words = ("boresight", spun, "--out", tmp_path, "--initial", initial, "--trajectory")
    assert "does not cover" in refusal(capsys, *words, tmp_path / "other.tum")
    assert "does not exist" in refusal(capsys, *words, tmp_path / "none.tum")
    (tmp_path / "near.yaml").write_text("mounts: {max_range_m: 1.35}")
    assert (
        calib(
            "spin",
            spun,
            "--out",
            tmp_path,
            "--initial",
            initial,
            "--config",
            tmp_path / "near.yaml",
        )
        != 0
    )
    assert "surfaces" in str(saved(tmp_path)["reasons"]) or "walls" in str(
        saved(tmp_path)["reasons"]
    )


def test_boresight_from_no_guess_writes_map_coordinates(tmp_path):
    T_true = pose(rotation_matrix([0.03, 0.3, 2.0]), [0.4, -0.2, 0.3])
    assert (
        calib("boresight", record(tmp_path / "bag", vehicle, 10.5, T_true), "--out", tmp_path) == 0
    )
    (row,) = saved(tmp_path)["transforms"]
    assert row["target"] == "base_link"
    assert_close(row["T_target_source"], T_true, 0.02, 0.015)
    cloud = laspy.read(tmp_path / "cloud.las")
    assert np.quantile(cloud.z, 0.02) == pytest.approx(MAP[2], abs=0.02)
    assert "RMS after" in (tmp_path / "report.html").read_text("utf-8")


def test_level_ground_leaves_the_height_at_its_initial_value(tmp_path):
    T_true = pose(rotation_matrix([0.03, 0.3, 0.1]), [0.4, -0.2, 0.3])
    bag = record(tmp_path / "bag", lambda times_s: vehicle(times_s, 0.0), 10.5, T_true)
    initial = write_initial(tmp_path / "initial.yaml", perturb(T_true, np.full(6, 0.02)))
    # The INS and the lidar share a frame_id here, which must not cost the result.
    file = next(bag.glob("*.db3"))
    file.write_bytes(file.read_bytes().replace(b"base_link\0", b"////lidar\0"))
    assert calib("boresight", bag, "--out", tmp_path, "--initial", initial) == 3
    (row,) = saved(tmp_path)["transforms"]
    assert (row["target"], row["source"]) == ("lidar_ins", "lidar")
    assert row["undetermined"] == ["tz"] and row["T_target_source"][2][3] == pytest.approx(0.32)


def among_poles(seed, poles=True):
    """Two drives on level ground, 300 m and an hour apart. The INS drifts, and is 10 ms early."""
    random, tracks, scans = np.random.default_rng(seed), [], []
    T_true = pose(rotation_matrix([0.03, 0.3, 0.1]), [0.4, -0.2, 0.3])
    posts = np.array([(x, y, 0.0) for x in (-9, -3, 3, 9) for y in (-6, 6)])
    for start_s, place in ((100, np.zeros(3)), (3700, np.array([300.0, 0, 0]))):
        times_s = np.arange(-0.2, 10, 0.01)
        waves = np.sin(
            times_s[:, None, None] * random.uniform(0.2, 3, (6, 8)) + random.uniform(0, 7, (6, 8))
        )
        drift = waves.sum(axis=2) / 2 * [*np.radians([0.03] * 3), 0.01, 0.01, 0.01]
        T = vehicle(times_s, 0.0)
        T = pose(rotation_matrix(drift[:, :3]) @ T[:, :3, :3], T[:, :3, 3] + drift[:, 3:] + place)
        tracks.append(Trajectory(np.rint(1e9 * (start_s + times_s)).astype(np.int64), T))
        for stamp_s in np.arange(0, 9.5, 0.1):
            time_s = random.uniform(0, 0.1, 300)
            T = vehicle(stamp_s + time_s, 0.0) @ T_true
            points = random.uniform(-4.5, 4.5, (300, 3)) * [1, 1, 0]
            if poles:
                post = posts[random.integers(len(posts), size=150)]
                side = unit((T[:150, :3, 3] - post) * [1, 1, 0])
                turns = rotation_matrix(np.outer(random.uniform(-1.2, 1.2, 150), [0, 0, 1]))
                points[:150] = post + 0.2 * np.einsum("nij,nj->ni", turns, side)
                points[:150, 2] = random.uniform(0, 4, 150)
            own = np.einsum("nji,nj->ni", T[:, :3, :3], points - T[:, :3, 3])
            own += unit(own) * random.normal(0, 0.01, (300, 1))
            scans.append(Scan(round(1e9 * (start_s + stamp_s + 0.01)), "lidar", own, time_s=time_s))
    T_initial = perturb(T_true, np.array([0.005, -0.005, 0.005, 0.02, -0.02, 0]))
    priors = {"lidar": Estimate.around(T_initial, 10, 1, 0.0, 0.02)}
    mounted = calibrate_mounts(
        Frames(scans), Platform.along(tracks), priors, VEHICLE, MountSettings(sample_points=60_000)
    )
    stages = [mounted.results["lidar"]]
    return solve("ins", "lidar", stages, SolverSettings(), T_initial).transform, T_true


def test_poles_give_the_heading_and_sigma_covers_a_drifting_ins():
    results = [among_poles(seed) for seed in range(3)]
    assert_sigmas_fit(results, claimed=5)
    for row, _ in results:
        assert row.undetermined == ("tz",)
        assert row.time_offset_s == pytest.approx(0.01, abs=0.002)


def test_bare_ground_shows_only_the_tilt():
    row, _ = among_poles(0, poles=False)
    assert row.undetermined == ("rz", "tx", "ty", "tz")


@pytest.mark.parametrize(
    ("header", "angles"), [("heading_deg", "0,10,90"), ("yaw_rad", f"0,{-np.radians(10)},0")]
)
def test_both_attitude_conventions_face_east_with_the_nose_up(tmp_path, header, angles):
    rows = [f"{t},48.0,{11 + t * 1e-5},500,{angles}" for t in range(3)]
    (tmp_path / "ins.csv").write_text("\n".join([f"time,lat,lon,alt,roll,pitch,{header}", *rows]))
    T = read_ins(tmp_path, None, str(tmp_path / "ins.csv")).tracks[0].T_world_sensor
    assert T[0, :3, 0] == pytest.approx([np.cos(np.radians(10)), 0, np.sin(np.radians(10))])
    # At 48°, a degree of longitude is 74.63 km.
    assert T[2, :3, 3] == pytest.approx([1.4926, 0, 0], abs=1e-3)


def test_local_poses_go_back_to_their_places_on_the_map():
    places = np.array([[0.0, 9.0, 10.0], [0.01, 9.0, 30.0]])
    to_map, system = map_projection(tuple(places[0].tolist()))
    mapped = to_map(local_poses(places, np.eye(3))[:, :3, 3])
    assert system.to_epsg() == 32632
    assert mapped == pytest.approx(np.array([[500_000, 0, 10], [500_000, 1105.30, 30]]), abs=0.01)
