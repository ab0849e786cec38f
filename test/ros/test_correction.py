"""A camera is knocked during a live drive, and the monitor puts that right."""

from dataclasses import replace
from itertools import takewhile

import numpy as np

from benchmarks.launching import Suite, commands
from benchmarks.rewriting import write_variant
from calib_nodes.geometry.poses import error_deg_m, pose, rotation_matrix
from calib_nodes.results.calibration_file import calibration_text, read_calibration
from calib_nodes.sensors.frames import Image
from calib_nodes.simulation.recording import simulate
from calib_nodes.solver.calibration import Calibration, Transform

from support.calib import Frames, assert_close

KNOCK_S, DRIVE_S = 5.0, 44.0


def test_a_watched_camera_that_is_knocked_is_corrected(listener, patient, tmp_path):
    before = simulate(1, "lap")
    knock = pose(rotation_matrix(np.radians([0.6, 0.8, 0.0])))
    cameras = {"camera": before.rig.T_body_cameras["camera"] @ knock}
    after = replace(before, rig=replace(before.rig, T_body_cameras=cameras))

    def time_s(frame):
        return (frame.arrival_ns - before.epoch_ns) / 1e9

    frames = [
        after.image(time_s(f)) if isinstance(f, Image) and time_s(f) > KNOCK_S else f
        for f in takewhile(lambda frame: time_s(frame) < DRIVE_S, before.frames())
    ]
    bag, file = (
        write_variant(Frames(frames), tmp_path / "bag", encoding="jpeg"),
        tmp_path / "r.yaml",
    )
    row = Transform("camera", "lidar", before.rig.T_camera_lidar(), before.rig.time_offset_s)
    file.write_text(old := calibration_text(Calibration("good", (), (row,), name="rover")))
    T_true = after.rig.T_camera_lidar()
    with Suite(tmp_path, "check", config=patient, calibration=file, correct="true") as suite:
        suite.commands["player"] = commands("replay", bag=bag)["player"]
        suite.start("publisher", "monitor", "player")
        assert listener.until(lambda: listener.told("being measured again"))
        assert np.allclose(listener.lookup("camera", "lidar"), row.T_target_source)
        assert listener.until(lambda: "Saved" in suite.printed("monitor"))
        assert listener.until(lambda: error_deg_m(listener.calibrated_in_tf(), T_true)[0] < 0.15)
        assert set(suite.interrupt().values()) == {0}
    saved = read_calibration(tmp_path / "r_corrected")
    assert (saved.verdict, saved.name, file.read_text()) == ("good", "rover", old)
    assert_close(saved.transforms[0].T_target_source, T_true, 0.15, 0.01)
