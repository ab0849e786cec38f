"""Whole runs, from a bag to the saved result."""

import re
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import datasets
from benchmarks.rewriting import write_variant
from benchmarks.topics.main import kitti_reference
from calib_nodes.geometry.poses import invert
from calib_nodes.pipeline.clicks import clicked_view
from calib_nodes.pipeline.job import Job
from calib_nodes.pipeline.run import calibrate
from calib_nodes.pipeline.settings import Settings
from calib_nodes.recordings.clicks import Click
from calib_nodes.sensors.frames import Image
from calib_nodes.simulation.lidar import Lidar
from calib_nodes.simulation.recording import simulate
from calib_nodes.simulation.rig import make_rig

from support.calib import Frames, assert_close, assert_honest, calib, refusal, saved
from support.drives import drive
from support.shared import needs_shared


def test_the_demo_prints_a_small_error(tmp_path, capsys):
    assert calib("demo", "--out", tmp_path) == 0
    degrees, millimetres = re.search(
        r"refined +([\d.]+)° +([\d.]+) mm", capsys.readouterr().out
    ).groups()
    assert float(degrees) < 0.15 and float(millimetres) < 8
    assert list(tmp_path.glob("overlay*.png")) and (tmp_path / "report.html").exists()


@pytest.mark.parametrize(
    "variant",
    [
        {"layout": "robosense", "encoding": "bayer_rggb8", "camera_lag_s": 37.0},
        {"layout": "ouster", "encoding": "jpeg", "dropped": 0.2},
    ],
)
def test_other_drivers_clocks_and_lost_frames(tmp_path, variant):
    recording, frames = drive()
    assert calib("run", write_variant(frames, tmp_path / "bag", **variant), "--out", tmp_path) == 0
    (row,) = saved(tmp_path)["transforms"]
    assert_close(row["T_target_source"], recording.rig.T_camera_lidar(), 0.15, 0.008)
    assert row["time_offset_s"] == pytest.approx(0.023 + variant.get("camera_lag_s", 0), abs=0.003)


def test_clocks_apart_in_a_recording_that_was_sorted_by_stamp():
    recording, frames = drive()
    shifted = [
        replace(f, stamp_ns=f.stamp_ns + 37 * 10**9 * isinstance(f, Image), arrival_ns=None)
        for f in frames.held
    ]
    (row,) = calibrate(
        Frames(sorted(shifted, key=lambda f: f.stamp_ns)), Job(), Settings()
    ).calibration.transforms
    assert "trihedron" in row.stages and row.time_offset_s == pytest.approx(-36.977, abs=0.003)
    assert_close(row.T_target_source, recording.rig.T_camera_lidar(), 0.15, 0.008)


def test_a_solid_state_lidar_gets_through_both_stages(tmp_path):
    recording = simulate(2, rig=make_rig(2, Lidar(rosette=True)))
    assert (
        calib("run", write_variant(recording, tmp_path / "bag", "livox_custom"), "--out", tmp_path)
        == 0
    )
    (row,) = saved(tmp_path)["transforms"]
    assert list(row["stages"]) == ["motion", "natural", "trihedron"]
    assert_close(row["T_target_source"], recording.rig.T_camera_lidar(), 0.15, 0.008)


def test_two_cameras_in_one_run_give_their_baseline():
    recording = simulate(3, rig=make_rig(3, baseline_m=0.08, lidar_turn_deg=(180, 0, 0)))
    outcome = calibrate(recording, Job(), Settings())
    left, right = outcome.calibration.transforms
    assert np.linalg.norm(
        (left.T_target_source @ invert(right.T_target_source))[:3, 3]
    ) == pytest.approx(0.08, abs=0.003)
    assert_honest(right, recording.rig.T_camera_lidar("camera_right"))
    (table,) = (each for each in outcome.evidence.tables if "apart (px)" in each.header)
    assert all(float(row[table.header.index("apart (px)")]) < 0.5 for row in table.rows)
    assert [name[:15] for name in outcome.files] == ["coloured_stereo"]


def test_clicks_find_their_view_by_stem_stamp_or_seconds():
    stops, pixels = {"stop 1": (105 * 10**9, 107 * 10**9)}, np.zeros((1, 2))
    assert [clicked_view(Click(at, pixels), stops, 100 * 10**9) for at in (106.0, 6.0, 30.0)] == [
        "stop 1",
        "stop 1",
        None,
    ]
    assert clicked_view(Click(7.0, pixels), {"06": None, "07": None}, 0) == "07"


def test_bad_usage_gets_one_line(tmp_path, capsys):
    (tmp_path / "junk.mcap").write_bytes(b"junk" * 99)
    for words, expected in (
        (("run", tmp_path / "nothing", "--out", tmp_path), "does not exist"),
        (("run", tmp_path / "junk.mcap", "--out", tmp_path), "junk.mcap"),
        (("run", tmp_path), "--out"),
        (("run", tmp_path, "--out", tmp_path, "--squares", "7"), "7x5"),
        (("motion", tmp_path / "junk.mcap", tmp_path, "--out", tmp_path), "junk.mcap"),
        (("frobnicate",), "invalid choice"),
    ):
        assert expected in refusal(capsys, *words)


@needs_shared
def test_kitti_with_no_target_and_no_guess(tmp_path):
    assert calib("run", datasets.kitti("calib_velo_to_cam.txt"), "--out", tmp_path) == 0
    (row,) = saved(tmp_path)["transforms"]
    assert row["target"] == "image_02"
    assert_close(row["T_target_source"], kitti_reference(), 0.15, 0.04)
    assert_close(row["stages"]["motion"], kitti_reference(), 0.5, np.inf)
