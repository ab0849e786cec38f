"""Users' own files: as they are saved, as their makers saved them, and damaged at random."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from benchmarks.datasets import real
from calib_nodes.config import load_config
from calib_nodes.errors import InputError
from calib_nodes.pipeline.settings import Settings
from calib_nodes.recordings.clicks import read_clicks
from calib_nodes.recordings.ins import read_ins
from calib_nodes.recordings.tum import read_tum
from calib_nodes.results.calibration_file import read_calibration
from calib_nodes.sensors.cloud_files import read_cloud
from calib_nodes.sensors.intrinsics_files import read_calibrations

from support.calib import calib
from support.shared import needs_shared

PCD = (
    "VERSION 0.7\nFIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nCOUNT 1 1 1\nWIDTH {0}\nHEIGHT 1\n"
    "POINTS {0}\nDATA {1}\n"
)
PLY = (
    "ply\nformat {1} 1.0\nelement vertex {0}\nproperty float x\nproperty float y\n"
    "property float z\nend_header\n"
)
# By file name: its text, and what is read from it, which is 1e-5 in each.
TEXTS = {
    "config.yaml": (
        "solver:\n  limit_m: 1e-5\n",
        lambda p: load_config(p, Settings()).solver.limit_m,
    ),
    "clicks.yaml": (
        "- {view: '00', pixels: [[1e-5, 2]]}\n",
        lambda p: read_clicks(p)[0].pixels[0, 0],
    ),
    "calibration.yaml": (
        "transforms:\n- T_target_source: [[1, 0, 0, 1e-5], [0, 1, 0, 0], [0, 0, 1, 0], "
        "[0, 0, 0, 1]]\n",
        lambda p: read_calibration(p).transforms[0].T_target_source[0, 3],
    ),
    "camera.yaml": (
        "image_width: 64\nimage_height: 48\ncamera_matrix:\n  data: [50, 0, 32, 0, 50, "
        "24, 0, 0, 1]\n"
        "distortion_coefficients:\n  data: [1e-5, 0, 0, 0]\n",
        lambda p: read_calibrations(p)[0].intrinsics((64, 48), False).distortion[0],
    ),
    "path.tum": (
        "1 1e-5 0 0 0 0 0 1\n2 1 0 0 0 0 0 1\n",
        lambda p: read_tum(p)[0].T_world_sensor[0, 0, 3],
    ),
    "ins.csv": (
        "time,lat,lon,alt,roll,pitch,yaw\n1,48,11,1e-5,0,0,0\n2,48,11,0,0,0,0\n",
        lambda p: read_ins(p, None, str(p)).origin[2],
    ),
    "cloud.xyz": ("1e-5 2 3\n4 5 6\n", lambda p: read_cloud(p).points[0, 0]),
}
CLOUDS = {
    "ascii.pcd": (PCD.format(2, "ascii") + "1 2 3\n4 5 6\n").encode(),
    "binary.pcd": PCD.format(2, "binary").encode() + np.arange(1, 7, dtype="<f4").tobytes(),
    "packed.pcd": PCD.format(2, "binary_compressed").encode()
    + np.array([25, 24], "<u4").tobytes()
    + b"\x17"
    + np.array([1, 4, 2, 5, 3, 6], "<f4").tobytes(),
    "ascii.ply": (PLY.format(2, "ascii") + "1 2 3\n4 5 6\n").encode(),
    "big.ply": PLY.format(2, "binary_big_endian").encode() + np.arange(1, 7, dtype=">f4").tobytes(),
}


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_text_reads_the_same_however_it_was_saved(tmp_path, name, encoding):
    text, read = TEXTS[name]
    (tmp_path / name).write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert read(tmp_path / name) == pytest.approx(1e-5)


@pytest.mark.parametrize("between", [",", "\t", "; "])
def test_a_trajectory_may_have_a_header_and_any_separator(tmp_path, between):
    text = "time x y z qw qx qy qz\n1.5 1 2 3 1 0 0 0\n1.6 1 2 4 1 0 0 0\n"
    (tmp_path / "path.csv").write_text(text.replace(" ", between))
    (track,) = read_tum(tmp_path / "path.csv")
    assert track.stamps_ns[0] == 1_500_000_000 and np.allclose(
        track.T_world_sensor[1, :3, :3], np.eye(3)
    )


def test_a_receivers_export_with_units_and_a_status_column(tmp_path):
    header = "GPS Time,Latitude (deg),Longitude (deg),Height (m),Roll (°),Pitch (°),Heading (°),Fix"
    (tmp_path / "ins.csv").write_text(
        f"{header}\n1,48,11,5,0,0,3,RTK\n2,48,11,5,0,0,3,float\n", "utf-8"
    )
    T = read_ins(tmp_path, None, str(tmp_path / "ins.csv")).tracks[0].T_world_sensor[0]
    assert T[:2, 0] == pytest.approx([np.sin(np.radians(3)), np.cos(np.radians(3))])


@pytest.mark.parametrize("name", CLOUDS)
def test_cloud_files(tmp_path, name):
    (tmp_path / name).write_bytes(CLOUDS[name])
    assert read_cloud(tmp_path / name).points.tolist() == [[1, 2, 3], [4, 5, 6]]


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.pcd", PCD.format(10**12, "binary"), "limit"),
        ("a.pcd", PCD.format(10**7, "binary"), "cut short"),
        ("a.ply", PLY.format(10**7, "binary_little_endian"), "cut short"),
        ("a.las", "LASF" + "\0" * 96 + "~" * 200, "cut short"),
        ("config.yaml", "[" * 5000, "32 levels"),
        (
            "config.yaml",
            "a: &a [1, 1]\n"
            + "".join(
                f"{'a' * (k + 1)}: &{'a' * (k + 1)} [*{'a' * k}, *{'a' * k}]\n"
                for k in range(1, 40)
            ),
            "config.yaml",
        ),
        ("config.yaml", "solver: {limit_degs: 1}", "did you mean 'solver.limit_deg'"),
        ("config.yaml", "motion: {window_s: 0}", "cannot be 0"),
    ],
    ids=range(8),
)
def test_a_file_past_the_limits_is_refused(tmp_path, name, text, words):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=words):
        TEXTS.get(name, (None, read_cloud))[1](tmp_path / name)


@pytest.mark.parametrize("name", [*TEXTS, *CLOUDS])
@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    place=st.floats(0, 1),
    cut=st.integers(0, 12),
    junk=st.binary(max_size=6) | st.sampled_from([b"-1", b"nan", b"9" * 30, b"[]", b"\n", b"{}"]),
)
def test_a_damaged_file_is_read_or_refused_in_one_line(tmp_path, name, place, cut, junk):
    whole = CLOUDS.get(name) or TEXTS[name][0].encode()
    at = int(place * len(whole))
    (tmp_path / name).write_bytes(whole[:at] + junk + whole[at + cut :])
    read = {
        "clicks.yaml": read_clicks,
        "camera.yaml": read_calibrations,
        "ins.csv": lambda p: read_ins(p, None, str(p)),
    }
    try:
        read.get(name, TEXTS[name][1] if name in TEXTS and "xyz" not in name else read_cloud)(
            tmp_path / name
        )
    except InputError as error:
        assert name in str(error)


@needs_shared
def test_every_sample_cloud_and_intrinsics_file_reads():
    for path in sorted(real("formats").glob("[lp]*/*.[lp]*")):
        try:
            points = read_cloud(path).points
        except InputError as error:
            assert path.suffix == ".laz" and "lazrs" in str(error)
        else:
            assert len(points) > 300 and np.isfinite(points).all(), path
    for path in sorted(real("formats/intrinsics").glob("[a-z]*")):
        for camera in read_calibrations(path):
            lens = camera.intrinsics(camera.size or tuple((2 * camera.K[:2, 2]).astype(int)), False)
            pixels = np.array([[0.4, 0.4], [0.6, 0.65]]) * [lens.width, lens.height]
            assert np.allclose(lens.project(lens.unproject(pixels)), pixels, atol=1e-3), path


@needs_shared
def test_inspect_reads_every_sample_bag(capsys):
    bags = [
        path for path in real("formats/bags").rglob("*") if path.suffix in (".bag", ".mcap", ".db3")
    ]
    assert {calib("inspect", path) for path in bags} == {0}
    assert "rings" in capsys.readouterr().out
