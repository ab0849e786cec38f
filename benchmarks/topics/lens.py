"""Lenses that are found from nothing, and a stereo pair's cloud against the lidar's."""

import re
import tempfile
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from benchmarks import datasets
from benchmarks.measuring import Figure, Run, claims_text, read_truth, run_calib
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
from calib_nodes.recordings.photos import open_photos
from calib_nodes.recordings.recording import Selection
from calib_nodes.results.calibration_file import read_calibration

DRIVES = (("warehouse", "vlp16", 931), ("hospital", "vlp16", 935), ("bookstore", "vlp16", 939))
BOARD_SEEDS = (11, 12, 13)
CHECKERBOARD = ("--squares", "9x6", "--square-size", 0.0615)


def without_lens(recording: Path, *options: object) -> Run:
    """An all-zero K takes CameraInfo's place, so that other topics' recordings serve."""
    with tempfile.TemporaryDirectory() as scratch:
        (file := Path(scratch) / "none.yaml").write_text(f"camera_matrix: {[0] * 9}")
        return run_calib("run", recording, "--intrinsics", file, *options)


def against_truth(name: str, run: Run, truth: dict[str, Any]) -> Figure:
    if not run.result["transforms"]:
        return Figure(name, run.result["verdict"])
    (T_true,), (camera,) = truth["T_camera_lidar"].values(), truth["cameras"].values()
    lens, K_true = run.row()["intrinsics"], np.array(camera["K"])
    K = np.array(lens["K"])
    return Figure(
        name,
        f"{claims_text(run, T_true)}; {lens['model']}, focal {K[0, 0] / K_true[0, 0] - 1:+.2%}, "
        f"centre {lengths(K[:2, 2] - K_true[:2, 2]):.1f} px; {run.seconds:.0f} s, "
        f"{run.peak_mb:.0f} MB",
    )


def on_boards() -> Iterator[Figure]:
    for seed in BOARD_SEEDS:
        folder = datasets.boards("charuco", "vlp16", seed)
        run = without_lens(folder / "bag", "--target-file", folder / "target.yaml")
        yield against_truth(f"{folder.name}, with no lens", run, read_truth(folder))


def on_drives() -> Iterator[Figure]:
    for folder in (datasets.world(*each) for each in DRIVES):
        run = without_lens(folder / "bag")
        yield against_truth(f"{folder.name}, with no lens", run, read_truth(folder))


def fisheye_drive() -> Figure:
    folder = datasets.drive("ouster32-side", 1)
    run, (T_true,) = without_lens(folder / "bag"), read_truth(folder)["T_camera_lidar"].values()
    return Figure("`ouster32-side`, a fisheye, with no lens", _with_focal(run, T_true))


def kitti() -> Figure:
    run = without_lens(datasets.kitti("calib_velo_to_cam.txt"))
    (row,) = read_calibration(datasets.real("kitti_0005") / "reference.yaml").transforms
    return Figure("`kitti_0005`, with no lens", _with_focal(run, row.T_target_source))


def _with_focal(run: Run, T_true: Array) -> str:
    lenses = [row["intrinsics"] for row in run.result["transforms"]]
    found = "".join(f"; {lens['model']}, fx {lens['K'][0][0]:.1f}" for lens in lenses)
    return claims_text(run, T_true) + found


def cameras_alone(name: str) -> Figure:
    folder = datasets.real(name)
    run = run_calib("lens", folder, "--target-file", folder / "target.yaml")
    found = run.result["lenses"][0]
    K, sigmas = np.array(found["intrinsics"]["K"]), found["sigma_intrinsics"].items()
    pairs = zip(K[[0, 1, 0, 1], [0, 1, 2, 2]], sigmas, strict=False)
    numbers = ", ".join(f"{key} {value:.2f} ± {sigma:.2f}" for value, (key, sigma) in pairs)
    baseline = (
        f"; baseline {1000 * lengths(run.T()[:3, 3]):.2f} mm" if run.result["transforms"] else ""
    )
    return Figure(
        f"`calib lens` on `{name}`",
        f"{run.result['verdict']}; {found['chosen']}, {numbers}{baseline}; {run.seconds:.0f} s, "
        f"{run.peak_mb:.0f} MB",
    )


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
        form, numbers, _ = fit(views)
        fx, fy, cx, cy = form.lens(numbers).K[[0, 1, 0, 1], [0, 1, 2, 2]]
        yield Figure(
            f"· {name}",
            f"views left out miss by {np.sqrt(np.mean(misses**2)):.3f} px RMS; on all views, "
            f"{form.model}, fx {fx:.2f}, fy {fy:.2f}, cx {cx:.2f}, cy {cy:.2f}",
        )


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
    folders = (datasets.real("checkerboard_stereo") / f"{side}_vlp32" for side in ("left", "right"))
    left, right = (without_lens(folder, *CHECKERBOARD) for folder in folders)
    baseline_mm = 1000 * lengths((left.T() @ invert(right.T()))[:3, 3])
    verdicts = " and ".join(run.result["verdict"] for run in (left, right))
    return Figure(
        "`checkerboard_stereo` with no lenses, through the VLP-32",
        f"{verdicts}; baseline {baseline_mm:.1f} mm; {left.seconds:.0f} s for a camera",
    )


def disparity() -> Figure:
    run = run_calib("run", datasets.drive("stereo-boards", 1, "stops") / "bag", "--target", "board")
    said = re.search(r"lies (a median of .*px)\. Both", run.printed)
    return Figure(
        "`stereo-boards`: the disparity cloud from the lidar's", said[1] if said else "none"
    )


SIMULATED = (fisheye_drive, disparity)
ONCE = (
    on_boards,
    on_drives,
    kitti,
    partial(cameras_alone, "aprilgrid_stereo"),
    beside_opencv,
    partial(cameras_alone, "charuco"),
    baseline_through_the_lidar,
)
