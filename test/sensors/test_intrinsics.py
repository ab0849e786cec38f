"""One lens, as each tool saves it."""

import json
import pickle
import struct

import cv2
import numpy as np
import pytest
import scipy.io
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from calib_nodes.errors import InputError
from calib_nodes.rig.camera_model import CameraModel
from calib_nodes.sensors.intrinsics_files import read_calibrations

K = np.array([[500.0, 0, 320], [0, 510, 240], [0, 0, 1]])
D, FISHEYE = [-0.25, 0.07, 0.001, -0.002, 0.01], [-0.05, -0.08, 0.09, -0.05]
FOCAL = {"fx": 500, "fy": 510}
ROWS = "500 0 320\n0 510 240\n0 0 1\n"
MATLAB = {
    "IntrinsicMatrix": [[500, 0, 0], [0, 510, 0], [321, 241, 1]],
    "RadialDistortion": [*D[:2], D[4]],
    "TangentialDistortion": D[2:4],
    "ImageSize": [480, 640],
}
VIKIT = "cam_width: 640\ncam_height: 480\ncam_fx: 500\ncam_fy: 510\ncam_cx: 320\ncam_cy: 240\n"
OST = f"[image]\nwidth\n640\nheight\n480\n[narrow_stereo]\ncamera matrix\n{ROWS}distortion\n"
PINHOLES = {
    "matlab.json": MATLAB,
    "newer.json": {
        **MATLAB,
        "IntrinsicMatrix": None,
        "FocalLength": [500, 510],
        "PrincipalPoint": [321, 241],
    },
    "matlab.mat": lambda path: scipy.io.savemat(path, {"params": MATLAB}),
    "realsense.json": {
        **FOCAL,
        "ppx": 320,
        "ppy": 240,
        "model": "distortion.brown_conrady",
        "coeffs": D,
    },
    "streams.json": [{"name": "color", **FOCAL, "ppx": 320, "ppy": 240, "model": 2, "coeffs": D}],
    "named.npz": lambda path: np.savez(path, mtx=K, dist=[D], rvecs=np.array([{}], object)),
    "bare.npz": lambda path: np.savez_compressed(path, K, D),
    "plain.txt": f"intrinsic\n{ROWS}# k1 k2 p1 p2 k3\n{' '.join(map(str, D))}\n",
    "printed.txt": f"Camera matrix of cam0:\n{K}\nDistortion:\n{np.array([D])}\n",
    "plain.csv": (ROWS + " ".join(map(str, D))).replace(" ", ";").replace(".", ","),
    "equals.txt": "fx=500\nfy=510\ncx=320\ncy=240\nk1=-0.25\nk2=0.07\np1=1e-3\np2=-2e-3\nk3=0.01\n",
    "vikit.yaml": f"cam_model: Pinhole\n{VIKIT}"
    + "".join(f"cam_d{k}: {d}\n" for k, d in enumerate(D)),
    "euroc.yaml": "camera_model: pinhole\nintrinsics: [500, 510, 320, 240]\n"
    f"distortion_model: radial-tangential\ndistortion_coefficients: {D}\n",
    "koide.json": {
        "camera": {
            "camera_model": "plumb_bob",
            "intrinsics": [500, 510, 320, 240],
            "distortion_coeffs": D,
        }
    },
    "ost.txt": OST + " ".join(map(str, D)),
}
FISHEYES = {
    "ost.txt": OST + " ".join(map(str, FISHEYE)),
    "vikit.yaml": f"cam_model: EquidistantCamera\n{VIKIT}"
    + "".join(f"k{k}: {d}\n" for k, d in enumerate(FISHEYE, 1)),
    "t265.json": {
        **FOCAL,
        "ppx": 320,
        "ppy": 240,
        "model": "Kannala Brandt4",
        "coeffs": [*FISHEYE, 0],
    },
}


def saved(path, content):
    if callable(content):
        content(path)
    else:
        path.write_text(content if isinstance(content, str) else json.dumps(content))
    return path


def lens_in(path, model="auto", rectified=False):
    (camera,) = read_calibrations(path, model)
    return camera.intrinsics((640, 480), rectified), " ".join(camera.notes(rectified))


@pytest.mark.parametrize("name", PINHOLES)
def test_a_pinhole_lens(tmp_path, name):
    lens, _ = lens_in(saved(tmp_path / name, PINHOLES[name]))
    assert lens.model == "plumb_bob" and np.allclose(lens.K, K) and np.allclose(lens.distortion, D)


@pytest.mark.parametrize("name", FISHEYES)
def test_a_fisheye(tmp_path, name):
    lens, note = lens_in(saved(tmp_path / name, FISHEYES[name]))
    assert (lens.model, list(lens.distortion)) == ("equidistant", FISHEYE)
    assert ("read as a fisheye" in note) == (name == "ost.txt")


@pytest.mark.parametrize("count", [8, 12, 14])
def test_opencvs_longer_models_project_as_opencv_does(tmp_path, count):
    values = [*D, 0.02, -0.01, 0.005, 0.003, -0.001, 0.002, 0.001, 0.03, -0.02][:count]
    lens, _ = lens_in(saved(tmp_path / "a.json", {"K": K.tolist(), "D": values}))
    points = np.random.default_rng(0).uniform([-1, -0.8, 2], [1, 0.8, 3], (50, 3))
    pixels = cv2.projectPoints(points, np.zeros(3), np.zeros(3), K, np.array(values))[0][:, 0]
    assert lens.model == "rational_polynomial" and np.allclose(lens.project(points), pixels)
    assert np.allclose(lens.project(lens.unproject(pixels)), pixels, atol=1e-4)
    camera = CameraModel(lens)
    moved = [camera.lens(1e-6 * step).project(points) - lens.project(points) for step in np.eye(9)]
    by_lens = camera.project(points, np.zeros(9)).by_lens
    assert np.allclose(by_lens, np.stack(moved, axis=-1) / 1e-6, atol=1e-2)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ({"K": K.tolist(), "D": FISHEYE}, "names no lens model.*--lens-model"),
        ({"K": K.tolist(), "D": [0.003, 0.0007, -0.002, 0.0002]}, "names no lens model"),
        ({"K": K.tolist(), "my_radial_terms": D}, "my_radial_terms is not known"),
        (VIKIT + "k1:\nk2: 0.1\n", "k1 must be a number"),
        ({"K": K.tolist(), "D": D, "model": "equidistant"}, "equidistant cannot take"),
        ({"camera_model": "equirectangular", "intrinsics": [1920, 960]}, "panorama"),
        ({"rectified.0.ppx": "971.8"}, "RealSense Viewer"),
        (ROWS + "1 0 0 0\n0 1 0 0\n0 0 1 0\n", "12 numbers after the camera matrix"),
        ("500 0 320\n0 51O 240\n0 0 1\n", "line 2"),
    ],
    ids=range(9),
)
def test_what_is_not_known_is_not_guessed(tmp_path, content, words):
    with pytest.raises(InputError, match=words):
        lens_in(saved(tmp_path / "lens.txt", content))


def test_each_assumption_is_said_and_the_stated_model_settles_it(tmp_path):
    path = tmp_path / "lens.txt"
    assert "No distortion was found" in lens_in(saved(path, ROWS))[1]
    assert "taken as plumb_bob" in lens_in(saved(path, {"K": K.tolist(), "D": D[:4]}))[1]
    assert "without its distortion" in lens_in(path, rectified=True)[1]
    for content, model in (
        ({"K": K.tolist(), "D": FISHEYE}, "equidistant"),
        (FISHEYES["ost.txt"], "plumb_bob"),
    ):
        lens, note = lens_in(saved(path, content), model)
        assert (lens.model, list(lens.distortion), note) == (model, FISHEYE, "")
    assert (
        "read as plumb_bob, as you asked"
        in lens_in(saved(path, FISHEYES["vikit.yaml"]), "plumb_bob")[1]
    )


def test_a_damaged_mat_file_does_not_take_the_program_down(tmp_path):
    whole = saved(tmp_path / "a.mat", PINHOLES["matlab.mat"]).read_bytes()
    # An unknown type for the three radial terms, which scipy looks up outside its table.
    doubles = struct.pack("<II", 9, 24)
    (tmp_path / "a.mat").write_bytes(whole.replace(doubles, struct.pack("<II", 60_000, 24)))
    with pytest.raises(InputError, match="is damaged"):
        read_calibrations(tmp_path / "a.mat")


def test_a_pickle_is_never_loaded(tmp_path, monkeypatch):
    np.save(tmp_path / "K.npy", np.array({"K": K}, object))
    monkeypatch.setattr(pickle, "load", pytest.fail)
    with pytest.raises(InputError, match="no readable arrays"):
        read_calibrations(tmp_path / "K.npy")


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=100)
@given(
    name=st.sampled_from(sorted(PINHOLES.keys() - {"matlab.mat"})),
    place=st.floats(0, 1),
    cut=st.integers(0, 8),
    junk=st.binary(max_size=4) | st.sampled_from([b"nan", b"9" * 400, b"[]", b"\n", b"{}", b"\t"]),
)
def test_a_damaged_file_is_read_or_refused_in_one_line(tmp_path, name, place, cut, junk):
    whole = saved(tmp_path / name, PINHOLES[name]).read_bytes()
    at = int(place * len(whole))
    (tmp_path / name).write_bytes(whole[:at] + junk + whole[at + cut :])
    try:
        for camera in read_calibrations(tmp_path / name):
            assert np.isfinite(camera.intrinsics((640, 480), False).K).all()
    except InputError as error:
        assert name in str(error)
