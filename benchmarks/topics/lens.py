"""Lenses that are found from nothing."""

import tempfile
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from benchmarks import datasets
from benchmarks.measuring import Figure, Run, claim_cells, read_truth, run_calib
from benchmarks.topics.main import kitti_numbers, kitti_reference
from benchmarks.topics.real import STEREO_BOARD
from calib_nodes.arrays import Array
from calib_nodes.estimation.problem import Problem
from calib_nodes.estimation.variables import Prior
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.poses import invert, lengths
from calib_nodes.methods.boards.target_file import read_targets
from calib_nodes.methods.lens.boards import BoardView, fit_boards, locate
from calib_nodes.methods.lens.fit import SIGMA_PX, LensProblem, choose_model
from calib_nodes.methods.lens.forms import COEFFICIENTS, NUMBERS, Form
from calib_nodes.methods.lens.sheet import SHEET_SIGMAS
from calib_nodes.methods.lens.stage import board_views
from calib_nodes.recordings.opening import open_recording
from calib_nodes.recordings.photos import open_photos
from calib_nodes.recordings.recording import Selection
from calib_nodes.sensors.frames import Image

DRIVES = (("warehouse", "vlp16", 931), ("hospital", "vlp16", 935), ("bookstore", "vlp16", 939))


def without_lens(recording: Path, *options: object) -> Run:
    """An all-zero K takes CameraInfo's place, so that other topics' recordings serve."""
    with tempfile.TemporaryDirectory() as scratch:
        (file := Path(scratch) / "none.yaml").write_text(f"camera_matrix: {[0] * 9}")
        return run_calib("run", recording, "--intrinsics", file, *options)


def _against(what: str, run: Run, T_true: Array, K_true: Array) -> Figure:
    cells = claim_cells(run, T_true)
    for row in run.result["transforms"]:
        K = np.array(row["intrinsics"]["K"])
        cells["model"] = f"`{row['intrinsics']['model']}`"
        cells["focal length"] = f"{abs(K[0, 0] / K_true[0, 0] - 1):.2%}"
        cells["centre"] = f"{lengths(K[:2, 2] - K_true[:2, 2]):.1f} px"
    return Figure(what, cells)


def _simulated(what: str, folder: Path, *options: object) -> Figure:
    truth = read_truth(folder)
    (T_true,), (camera,) = truth["T_camera_lidar"].values(), truth["cameras"].values()
    return _against(what, without_lens(folder / "bag", *options), T_true, np.array(camera["K"]))


def on_boards() -> Figure:
    folder = datasets.boards("charuco", "vlp16", 11)
    return _simulated("ten ChArUco views", folder, "--target-file", folder / "target.yaml")


def on_drives() -> Iterator[Figure]:
    for world, robot, seed in DRIVES:
        yield _simulated(f"{world}, `{robot}`, {seed}", datasets.world(world, robot, seed))


def fisheye_drive() -> Figure:
    folder = datasets.drive("ouster32-side")
    (T_true,) = read_truth(folder)["T_camera_lidar"].values()
    # This recording's CameraInfo is true.
    image = next(each for each in open_recording(folder).frames() if isinstance(each, Image))
    return _against("a fisheye", without_lens(folder / "bag"), T_true, image.intrinsics.K)


def kitti() -> Figure:
    run = without_lens(datasets.kitti("calib_velo_to_cam.txt"))
    P = kitti_numbers("calib_cam_to_cam.txt")["P_rect_02"].reshape(3, 4)
    return _against("`kitti_0005`", run, kitti_reference(), P[:, :3])


def cameras_alone(name: str) -> Figure:
    folder = datasets.real(name)
    run = run_calib("lens", folder, "--target-file", folder / "target.yaml")
    found = run.result["lenses"][0]
    (fx, _, cx), (_, fy, cy), _ = found["intrinsics"]["K"]
    numbers = {"fx": fx, "σ of fx": found["sigma_intrinsics"]["fx"], "fy": fy, "cx": cx, "cy": cy}
    baseline = f"{1000 * lengths(run.T()[:3, 3]):.2f} mm" if run.result["transforms"] else ""
    pixels = {key: f"{value:.1f} px" for key, value in numbers.items()}
    return Figure(f"`{name}`", {"verdict": run.verdict, **pixels, "baseline": baseline})


def beside_opencv() -> Iterator[Figure]:
    """Each is fitted to half of the views, and judged on the other half, both ways round."""
    folder = datasets.real("aprilgrid_stereo")
    photos = open_photos(folder, Selection(images=("left",)), [])["camera"]
    views = board_views(photos, read_targets(folder / "target.yaml"))
    size = photos[0].intrinsics.width, photos[0].intrinsics.height
    fitters = {
        "ours": partial(_ours, size, True),
        "ours, with the print taken as perfect": partial(_ours, size, False),
        "OpenCV's `calibrateCamera`": partial(_opencv, size, 0),
        "OpenCV's, rational": partial(_opencv, size, cv2.CALIB_RATIONAL_MODEL),
    }
    for name, fit in fitters.items():
        misses = np.concatenate([_misses_px(*fit(views[k::2]), views[1 - k :: 2]) for k in (0, 1)])
        yield Figure(name, {"RMS miss on views left out": f"{np.sqrt(np.mean(misses**2)):.3f} px"})


Fitted = tuple[Form, Array, Array]


def _ours(size: tuple[int, int], with_print: bool, views: Sequence[BoardView]) -> Fitted:
    general, sheet = fit_boards(views, size), views[0].sheet
    if not with_print:
        perfect = LensProblem(views, {sheet: Prior(0 * SHEET_SIGMAS)}, (sheet,))
        general = perfect.solve(general.form, {**general.solution.values, sheet: 0 * SHEET_SIGMAS})
    choice = choose_model(general, None)
    assert choice is not None
    fit = choice.settled().fit
    return fit.form, fit.solution.values[NUMBERS], fit.solution.values[sheet]


def _opencv(size: tuple[int, int], flags: int, views: Sequence[BoardView]) -> Fitted:
    points = [view.points_m.astype(np.float32) for view in views]
    pixels = [view.pixels.astype(np.float32) for view in views]
    _, K, D, *_ = cv2.calibrateCamera(points, pixels, size, np.eye(3), np.zeros(8), flags=flags)
    model = "rational_polynomial" if flags else "plumb_bob"
    form = Form(model, COEFFICIENTS[model], size)
    numbers = [K[0, 0], K[1, 1] / K[0, 0] - 1, *K[:2, 2], *D.ravel()[: len(form.sought)]]
    return form, np.array(numbers), 0 * SHEET_SIGMAS


def _misses_px(form: Form, numbers: Array, sheet: Array, views: Sequence[BoardView]) -> Array:
    """Only each board's pose is fitted."""
    held, misses = {NUMBERS: numbers, views[0].sheet: sheet}, []
    lens: Intrinsics = form.lens(numbers)
    for view in views:
        factor, priors = view.factor(form), {key: Prior(0.0, at) for key, at in held.items()}
        solution = Problem([factor], priors).solve({**held, view.key: locate(view, lens)})
        misses.append(SIGMA_PX * lengths(solution.residuals(factor).reshape(-1, 2)))
    return np.concatenate(misses)


def baseline_through_the_lidar() -> Figure:
    folders = (datasets.real(f"checkerboard_stereo/{side}_vlp32") for side in ("left", "right"))
    left, right = (without_lens(folder, *STEREO_BOARD) for folder in folders)
    baseline_m = lengths((left.T() @ invert(right.T()))[:3, 3])
    return Figure(
        "`checkerboard_stereo`",
        {"left": left.verdict, "right": right.verdict, "baseline": f"{1000 * baseline_m:.1f} mm"},
    )


SIMULATED = (fisheye_drive,)
ONCE = (
    on_boards,
    on_drives,
    kitti,
    partial(cameras_alone, "aprilgrid_stereo"),
    partial(cameras_alone, "charuco"),
    beside_opencv,
    baseline_through_the_lidar,
)
