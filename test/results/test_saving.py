import errno
import os
import subprocess
import sys
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
import yaml

from calib_nodes.errors import InputError
from calib_nodes.geometry.poses import R_OPTICAL_FORWARD, pose
from calib_nodes.methods.evidence import Evidence, Mark, Plot, Series, Table
from calib_nodes.results.calibration_file import read_calibration
from calib_nodes.results.camera_info_file import camera_info_text
from calib_nodes.results.report import report_html
from calib_nodes.results.saving import save
from calib_nodes.sensors.camera_calibration import CameraCalibration
from calib_nodes.sensors.cloud_files import read_cloud
from calib_nodes.simulation.recording import simulate
from calib_nodes.solver.calibration import Calibration, Outcome, Transform

NAME = '<b>&"'
VIEW = simulate(0, "stops").views()[0]
T = pose(R_OPTICAL_FORWARD, [0, -0.15, -0.16])
ROW = Transform(
    NAME,
    "lidar",
    T,
    0.02,
    (0.1, 0.2, 0.3),
    (None, 0.001, 0.002),
    0.001,
    ("tx",),
    {"motion": T},
    VIEW.image.intrinsics,
)
OUTCOME = Outcome(
    Calibration("partial", (NAME,), (ROW,), inputs={"input": NAME}),
    Evidence(
        (replace(VIEW, name=NAME, image=replace(VIEW.image, frame=NAME)),),
        (Mark(NAME, NAME, NAME, (), (np.array([[9.0, 9], [90, 90]]),), 0.1),),
        (Plot(NAME, NAME, NAME, (Series(NAME, np.eye(2)),), note=NAME),),
        (Table(NAME, (NAME,), ((NAME,),), NAME),),
    ),
)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def test_a_result_reads_back_whole_with_its_pictures(tmp_path):
    save(OUTCOME, tmp_path)
    (row,) = read_calibration(tmp_path).transforms
    assert (row.target, row.sigma_m, row.undetermined) == (NAME, ROW.sigma_m, ("tx",))
    assert np.allclose(row.T_target_source, T) and np.allclose(row.intrinsics.K, ROW.intrinsics.K)
    assert len(list(tmp_path.glob("overlay*.png"))) == 1
    assert len(read_cloud(next(tmp_path.glob("*.ply"))).points) > 1000


def test_the_report_opens_with_words_keeps_names_as_text_and_needs_no_network():
    tags, page = [], report_html(OUTCOME)
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.feed(page)
    assert not {"b", "script", "link"} & {tag for tag, _ in tags}
    assert {given["src"][:11] for _, given in tags if "src" in given} == {"data:image/"}
    assert "16.0 cm ahead of the lidar and 15.0 cm below it" in page[: page.index("</header>")]


def test_an_earlier_result_is_kept(tmp_path):
    save(OUTCOME, tmp_path)
    before = contents(tmp_path)
    assert contents(save(Outcome(Calibration("failed")), tmp_path).earlier) == before
    assert set(contents(tmp_path)) == {"calibration.yaml", "report.html"}


def test_a_full_disk_or_a_file_in_the_way_loses_nothing(tmp_path, monkeypatch):
    save(OUTCOME, tmp_path)
    before = contents(tmp_path)
    with pytest.raises(InputError, match="cannot write"):
        save(OUTCOME, tmp_path / "report.html")

    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        save(Outcome(Calibration("failed")), tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("survived_syncs", range(5))
def test_a_kill_in_mid_write_leaves_the_earlier_result_whole(tmp_path, survived_syncs):
    save(OUTCOME, tmp_path)
    before = contents(tmp_path)
    script = (
        "import os, sys, pathlib; from calib_nodes.results.folder import put_result\n"
        f"left = iter(range({survived_syncs}))\n"
        "os.fsync = lambda _: next(left, None) is None and os._exit(9)\n"
        "put_result(pathlib.Path(sys.argv[1]), [('calibration.yaml', b'a'), ('report.html', b'b')])"
    )
    assert subprocess.run([sys.executable, "-c", script, tmp_path]).returncode == 9
    assert before in [contents(folder) for folder in (tmp_path, *tmp_path.glob("earlier/*"))]


def test_a_binned_and_cropped_lens_is_saved_as_its_driver_states_it():
    K = np.array([[1400.0, 0, 955.3], [0, 1402, 610.8], [0, 0, 1]])
    stated = CameraCalibration("it", (1920, 1200), K, binning=(2, 2), roi=(160, 120, 1600, 960))
    written = yaml.safe_load(camera_info_text("camera", stated.intrinsics((800, 480), False)))
    assert (written["image_width"], written["image_height"]) == (1920, 1200)
    assert np.allclose(written["camera_matrix"]["data"], K.ravel())
