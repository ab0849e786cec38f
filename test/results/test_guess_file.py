import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from calib_nodes import InputError, read_calibration
from calib_nodes.geometry.poses import pose, rotation_matrix
from calib_nodes.results.guess_file import guess_notes, read_guess

from support.calib import write_initial

T = pose(rotation_matrix([1.2, -1.1, 1.3]), [0.06, -0.15, -0.2])
R_FLAT, OFFSET = T[:3, :3].ravel().tolist(), T[:3, 3].tolist()


def rows(matrix, separator=" "):
    return "".join(separator.join(f"{value:.6f}" for value in row) + "\n" for row in matrix)


FILES = {
    "commas.txt": rows(T, ","),
    "three_rows.txt": "extrinsic\n" + rows(T[:3]),
    "spreadsheet.csv": rows(T, ";").replace(".", ","),
    "transposed.txt": rows(T.T),
    "numpy.txt": f"T = {T!r}",
    "list.json": json.dumps(T.tolist()),
    "kalibr.yaml": f"cam0:\n  T_cam_lidar: {T.tolist()}\n  intrinsics: [500, 500, 320, 240]",
    "opencv.yaml": f"%YAML:1.0\nT: !!opencv-matrix\n  rows: 4\n  data: {T.ravel().tolist()}",
    "opencalib.json": json.dumps({"a-to-b": {"param": {"sensor_calib": {"data": T.tolist()}}}}),
    "fast_livo.yaml": f"extrin_calib:\n  Rcl: {R_FLAT}\n  Pcl: {OFFSET}",
    "kitti.txt": f"calib_time: 15-Mar-2012 11:37:16\nR: {rows([R_FLAT])}T: {rows([OFFSET])}",
}


@pytest.mark.parametrize("name", FILES)
def test_other_tools_matrices_serve_as_a_guess(tmp_path, name):
    (tmp_path / name).write_text(FILES[name])
    guess = read_guess(tmp_path / name)
    assert np.allclose(guess.transforms[0].T_target_source, T, atol=1e-5)
    (note,) = guess_notes(guess)
    assert note.code == "guess_is_bare" and ("written transposed" in note.text) == (
        "transp" in name
    )


def test_a_rotation_that_is_off_scale_is_mended_in_a_guess_alone(tmp_path):
    file = write_initial(tmp_path / "a.yaml", pose(0.989 * T[:3, :3], OFFSET), target="left")
    guess = read_guess(file)
    assert (
        np.allclose(guess.transforms[0].T_target_source, T) and guess.transforms[0].target == "left"
    )
    assert "1.1%" in guess_notes(guess)[0].text
    with pytest.raises(InputError, match="not rigid"):
        read_calibration(file)
    assert not guess_notes(read_guess(write_initial(file, T)))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (rows(pose(T[:3, :3], [60, -150, -200])), "in metres"),
        ("(1.0) 0 0 0\n0 (1.0) 0 0\n0 0 1 0", "with a minus"),
        (rows(T * [1, 1, -1, 1]), "no 4×4 or 3×4 matrix with a rotation"),
        ("500 0 320 0\n0 500 240 0\n0 0 1 0", "no 4×4 or 3×4 matrix with a rotation"),
        (f"left: {T.tolist()}\nright: {T.tolist()}", r"2 transforms \(left, right\)"),
    ],
)
def test_what_is_no_one_pose_is_refused(tmp_path, text, words):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(InputError, match=words):
        read_guess(tmp_path / "a.txt")


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.sampled_from(list(FILES)), st.integers(0, 300), st.text(" \n:[]{}-.,e09x&*", max_size=4))
def test_a_damaged_guess_is_rigid_or_refused(tmp_path_factory, name, at, put):
    file = tmp_path_factory.getbasetemp() / name
    file.write_text(FILES[name][:at] + put + FILES[name][at + 2 :])
    try:
        assert np.linalg.det(read_guess(file).transforms[0].T_target_source) == pytest.approx(1)
    except InputError as error:
        assert name in str(error)
