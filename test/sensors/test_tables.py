"""Clouds and paths as columns of text, and clouds as bare floats."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from calib_nodes.errors import InputError
from calib_nodes.recordings.ins import read_ins
from calib_nodes.recordings.tum import read_tum
from calib_nodes.sensors.cloud_files import read_cloud
from calib_nodes.sensors.cloud_units import check_metres
from calib_nodes.text.documents import read_yaml

from support.bags import SCAN

POINTS = [[1.5, -2, 0.25], [4, 5.5, 6]]
PCD = "FIELDS x _ y z\nSIZE 4 1 4 4\nTYPE F U F F\nCOUNT 1 0 1 1\nPOINTS 2\nDATA {}\n"
FIXES = "time,latitude,longitude,height,roll,pitch,heading\n"
in_a_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


def saved(folder, text, name="a.csv"):
    (folder / name).write_text(text, "utf-8")
    return folder / name


@pytest.mark.parametrize(
    "text",
    [
        ",x,y,z\n0,1.5,-2,0.25\n1,,,\n2,4,5.5,6\n",
        ",0,1,2\n0,1.5,-2,0.25\n1,4,5.5,6\n",
        "0,1,2\n1.5,-2,0.25\n4,5.5,6\n",
        '"x" "y" "z"\n"1" 1.5 -2 0.25\n"2" 4 5.5 6\n',
        "id;label;Z;Y;X\n7;wall;0,25;-2;1,5\n9;a door;6;5,5;4\n",
        "Scan of 3 May 2024\n\nX (mm),Y (mm),Z (mm),SIGNAL\n1500,-2000,250,1\n4000,5500,6000,2\n",
        "x\ty\tz\ncm\tcm\tcm\n150\t-200\t25\n400\t550\t600\n",
        'x_mm,y_mm,z_m,\n1500,-2000,0.25,\n"4,000.0",5500,6,\n',
        "//X Y Z\n2\n1.5 -2 0.25\n4 5.5 6\n",
        "# columns: x y z\n1.5 -2 0.25 9\n4 5.5 6 8 # last\n",
        '"Points:0","Points:1","Points:2","azimuth"\n1.5,-2,0.25,7\n4,5.5,6,8\n',
    ],
    ids=range(11),
)
def test_a_cloud_is_read_by_its_header(tmp_path, text):
    assert np.allclose(read_cloud(saved(tmp_path, text)).points, POINTS)


@in_a_folder
@given(
    order=st.permutations(["x", "y", "z", "intensity", "t"]),
    marks=st.sampled_from([",.", ";,", ";.", "\t,", " .", " ,", "|."]),
    unit=st.sampled_from([("", 1), ("[cm]", 100), ("_mm", 1000)]),
    indexed=st.booleans(),
    seed=st.integers(0, 99),
)
def test_any_order_separator_and_unit(tmp_path, order, marks, unit, indexed, seed):
    values = dict(zip(order, np.random.default_rng(seed).normal(0, 9, (5, 6)), strict=True))
    rows = [[name + unit[0] * (name in "xyz") for name in order]]
    for k in range(6):
        row = (values[name][k] * (unit[1] if name in "xyz" else 1) for name in order)
        rows.append([f"{value:.5f}".replace(".", marks[1]) for value in row])
    lines = [[str(k - 1) * (k > 0)] * indexed + row for k, row in enumerate(rows)]
    scan = read_cloud(saved(tmp_path, "\n".join(map(marks[0].join, lines))))
    assert np.allclose(scan.points.T, [values[axis] for axis in "xyz"], atol=1e-4)
    assert np.allclose(scan.intensity, values["intensity"], atol=1e-4)


def test_a_counter_with_no_header_is_no_coordinate(tmp_path):
    rows = np.column_stack([np.arange(50), SCAN.points[:50]])
    np.savetxt(tmp_path / "a.txt", rows)
    assert np.allclose(read_cloud(tmp_path / "a.txt").points, SCAN.points[:50])


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.csv", "x,y,z\n\n1,n/a,3\n4,5,6\n7,8,9\n", "line 3: column y holds 'n/a'"),
        ("a.csv", "x,y,z\n,2,3\n4,5,6\n7,8,9\n", "line 2: column x is empty"),
        ("a.csv", "x,y,z\nn/a,2,3\n4,5,6\n7,8,9\n", "line 2: column x holds"),
        ("a.csv", "x,y,z\n?,?,3\n4,5,6\n7,8,9\n", "line 2: column x holds"),
        ("a.xyz", "1 2\n4 5 6\n7 8 9\n", "line 1: '1 2' has 2"),
        ("a.csv", "x;y;z\n1,5;2,5;3\n4,5;1.234;6\n", "line 3: column y holds '1.234'"),
        ("a.csv", "range,azimuth,elevation\n1,2,3\n4,5,6\n", "does not tell which are x"),
        ("a.xyz", "z y x\n1 2 3 4\n7 5 6 7\n", "does not tell which are x"),
        ("a.csv", "x (px),y,z\n1,2,3\n4,5,6\n", "x in 'px'"),
        ("a.pcd", PCD.format("ascii") + "1 2 3\n\n4 five 6\n", "line 9: '4 five 6'"),
        ("a.bin", "Some other program's file, " * 400, "does not hold floats|cut short"),
    ],
    ids=range(11),
)
def test_a_fault_is_named_by_its_own_line(tmp_path, name, text, words):
    with pytest.raises(InputError, match=words):
        read_cloud(saved(tmp_path, text, name))


def test_a_pcd_field_of_no_values(tmp_path):
    (tmp_path / "a.pcd").write_bytes(PCD.format("binary").encode() + np.float32(POINTS).tobytes())
    assert read_cloud(tmp_path / "a.pcd").points.tolist() == POINTS


@pytest.mark.parametrize("kind", ["<f4", "<f8"])
@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("extra", ["", "i", "ir", "il", "irl"])
def test_the_values_of_a_bin_tell_its_width(tmp_path, kind, shuffled, extra):
    random = np.random.default_rng(0)
    # A length that every width divides.
    kept = (random.permutation if shuffled else np.arange)(len(SCAN.points))[:8400]
    columns = {"i": SCAN.intensity, "r": SCAN.ring, "l": random.integers(0, 9, len(SCAN.ring))}
    rows = np.column_stack([SCAN.points, *(columns[name] for name in extra)])[kept]
    rows.astype("<f4").astype(kind).tofile(tmp_path / "a.bin")
    scan = read_cloud(tmp_path / "a.bin")
    assert np.allclose(scan.points, SCAN.points[kept], atol=1e-5)
    assert np.array_equal(scan.ring, SCAN.ring[kept]) if extra == "ir" else scan.ring is None


def test_other_units_are_named_and_cured_but_a_map_is_left(tmp_path):
    for unit, scale, words in (("mm", 1000, "millimetres"), ("cm", 100, "centimetres")):
        np.savetxt(tmp_path / "a.xyz", SCAN.points[::20] * scale)
        with pytest.raises(InputError, match=f"{words}.*--cloud-unit.* {unit}"):
            check_metres(read_cloud(tmp_path / "a.xyz"), "a")
        assert np.allclose(read_cloud(tmp_path / "a.xyz", unit=unit).points, SCAN.points[::20])
    np.savetxt(tmp_path / "a.xyz", SCAN.points[::20] + 5000)
    assert check_metres(read_cloud(tmp_path / "a.xyz"), "a") is None
    in_mm = saved(tmp_path, "x[mm],y[mm],z[mm]\n1500,-2000,250\n4000,5500,6000\n")
    assert np.allclose(read_cloud(in_mm, unit="mm").points, POINTS)
    with pytest.raises(InputError, match="another unit than cm"):
        read_cloud(in_mm, unit="cm")


@pytest.mark.parametrize(
    "text",
    [
        ",t,x,y,z,qx,qy,qz,qw\n0,1.5,1,2,3,0,0,0.6,0.8\n1,1.6,1,2,4,0,0,0,1\n",
        "qw qx qy qz x_mm y_mm z_mm time_ms\n0.8 0 0 0.6 1000 2000 3000 1500\n1 0 0 0 0 0 0 1600\n",
        "#timestamp [ns], p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], q_RS_x [], "
        "q_RS_y [], q_RS_z [], v_RS_R_x [m s^-1]\n1500000000,1,2,3,0.8,0,0,0.6,9\n"
        "1600000000,1,2,3,1,0,0,0,9\n",
        "sec,nanosec,position.x,position.y,position.z,orientation.x,orientation.y,orientation.z,"
        "orientation.w\n1,500000000,1,2,3,0,0,0.6,0.8\n1,600000000,1,2,3,0,0,0,1\n",
    ],
    ids=range(4),
)
def test_a_path_is_read_by_its_header(tmp_path, text):
    (track,) = read_tum(saved(tmp_path, text))
    assert track.stamps_ns.tolist() == [1_500_000_000, 1_600_000_000]
    assert np.allclose(
        track.T_world_sensor[0, :3], [[0.28, -0.96, 0, 1], [0.96, 0.28, 0, 2], [0, 0, 1, 3]]
    )


def test_fixes_with_an_index_accuracies_and_feet(tmp_path):
    header = ",lat_std,time,lat,lon,height [ft],roll [deg],pitch,heading\n"
    path = saved(tmp_path, header + "0,9,1,48,11,100,0,0,3\n1,9,2,48,11,100,0,0,3\n")
    ins = read_ins(tmp_path, None, str(path))
    assert ins.origin == pytest.approx((48, 11, 30.48))
    assert ins.tracks[0].T_world_sensor[0, 0, 0] == pytest.approx(np.sin(np.radians(3)))
    for cell, words in (("n/a", "holds 'n/a'"), ("", "is empty")):
        saved(tmp_path, f"{FIXES}1,{cell},11,5,0,0,3\n2,48,11,5,0,0,3\n3,48,11,5,0,0,3\n")
        with pytest.raises(InputError, match=f"line 2: column latitude {words}"):
            read_ins(tmp_path, None, str(path))


def test_a_tab_in_yaml_is_read_where_it_is_plain_and_else_called_a_tab(tmp_path):
    assert read_yaml(saved(tmp_path, "a:\n\tb:\n\t\tc: 1\n")) == {"a": {"b": {"c": 1}}}
    for text in ("a:\n  b:\n\tc: 1\n", "a:\n   b: 1\n\tc: 2\n"):
        with pytest.raises(InputError, match="line 3 is indented with a tab"):
            read_yaml(saved(tmp_path, text))
