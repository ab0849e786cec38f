"""Which cloud goes with which image, in folders and in bags."""

import re
import shlex
from dataclasses import replace

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calib_nodes.errors import InputError
from calib_nodes.recordings.opening import open_recording
from calib_nodes.recordings.ordering import still_views
from calib_nodes.recordings.pairing_rules import by_time
from calib_nodes.recordings.recording import Selection

from support.bags import DRIVE, cloud, info, picture, write_bag
from support.calib import calib, refusal

LENS = "camera_matrix: [9, 0, 4, 0, 9, 4, 0, 0, 1]\ndistortion_model: plumb_bob\n"


def lay_out(folder, *series, count=4):
    """Each name holds the view's number, which is also its cloud's x and its image's grey."""
    folder.mkdir(exist_ok=True)
    (folder / "camera.yaml").write_text(LENS)
    for name in series:
        for k in range(count):
            path = folder / (name(k) if callable(name) else name.format(k, letter="zyxw"[k % 4]))
            path.parent.mkdir(parents=True, exist_ok=True)
            if path.suffix == ".png":
                cv2.imwrite(str(path), np.full((8, 8), k, np.uint8))
            else:
                path.write_text(f"{k} 1.5 2\n{k} 2.5 2\n")
    return folder


def numbers_of(recording):
    views = list(still_views(recording))
    assert len({view.name for view in views}) == len(views)
    return sorted((view.scan.points[0, 0], view.image.pixels.gray()[0, 0]) for view in views)


@pytest.mark.parametrize(
    "series",
    [
        ("pointcloud{}.xyz", "frame{}.png"),
        ("vlp16/scan_{:06}.csv", "cam0/img ({}).png", "README.txt"),
        ("data/lidar/os1_64_{}.xyz", "data/rgb/{:03}_left.png", "data/depth/{:03}_left.png"),
        ("pcd/170000000{}.104512.xyz", "images/170000000{}.121733000.png"),
        ("17000000{}0104512000.xyz", "17000000{}1121.png"),
        (lambda k: f"170000000{k}_{5 * 10 ** (5 + k % 2)}.xyz", "170000000{}_020000000.png"),
        ("scan_2024-05-01_10-3{}-07.xyz", "IMG_20240501_103{}09.png"),
        ("{}_1700000000.xyz", "{}_1600000000.png"),
        ("view{}/cloud.xyz", "view{}/image.png", "view{}/notes.txt"),
        ("{letter}/lidar/0.xyz", "{letter}/camera/0.png"),
        ("clouds/{}.xyz", "images/{}.png", "images/{}.txt"),
    ],
    ids=range(11),
)
def test_each_cloud_meets_its_own_image(tmp_path, series):
    assert numbers_of(open_recording(lay_out(tmp_path, *series))) == [(k, k) for k in range(4)]


def test_subfolders_with_different_lenses_are_not_views_of_one_camera(tmp_path):
    lay_out(tmp_path, "v{}/0.xyz", "v{}/0.png", count=2)
    (tmp_path / "v0/camera.yaml").write_text(LENS)
    assert numbers_of(open_recording(tmp_path)) == [(0, 0), (1, 1)]
    (tmp_path / "v1/camera.yaml").write_text(LENS.replace("9", "7"))
    with pytest.raises(InputError, match="different intrinsics"):
        open_recording(tmp_path)


def test_one_cloud_and_one_image_are_a_pair_and_inspect_shows_it(tmp_path, capsys):
    assert calib("inspect", lay_out(tmp_path, "room.xyz", "photo.png", count=1)) == 0
    assert "photo: room.xyz + photo.png" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("series", "count"),
    [
        (("cloud_{}.xyz", "left_{}.png", "right_{}.png"), 4),
        (("cloud_{}.xyz", "cam0_{}.png", "cam1_{}.png"), 4),
        (("pcd/{}.xyz", "a/left/{}.png", "b/right/{}.png"), 4),
        (("pcd/{}.xyz", "left/data/{}.png", "right/data/{}.png"), 4),
        (("v{}/cloud.xyz", "v{}/left.png", "v{}/right.png"), 4),
        (("room.xyz", "near.png", "far.png"), 1),
    ],
    ids=range(6),
)
def test_an_ambiguous_folder_is_refused_with_choices_that_work(tmp_path, capsys, series, count):
    line = refusal(capsys, "inspect", lay_out(tmp_path, *series, count=count))
    choices = [shlex.split(choice) for choice in line.partition(": choose ")[2].split(", or ")]
    pairings = set()
    for choice in choices:
        assert calib("inspect", tmp_path, *choice) == 0
        printed = capsys.readouterr().out
        assert f"{count} still view" in printed
        pairings.add(tuple(re.findall(r" \+ (\S+png)", printed)))
    assert len(pairings) == len(choices) == 2


@pytest.mark.parametrize(
    ("series", "words"),
    [
        (("scan{}.xyz", lambda k: f"frame{k + 1}.png"), "by their numbers or by their order"),
        (("scan{}.xyz", "IMG_44{}0.png"), "no stem, number or time"),
        (
            (lambda k: f"{1700000000 + 3 * k}.1.xyz", lambda k: f"{1700000003 + 3 * k}.2.png"),
            "by their times or by their order",
        ),
        (("17000000{}0.xyz", "17000000{}5.png"), "no stem, number or time"),
        (("a/{}.xyz", "a/{}.png", "b/{}.xyz", "b/{}.png"), "several sets"),
    ],
    ids=range(5),
)
def test_a_doubtful_pairing_is_not_guessed(tmp_path, series, words):
    with pytest.raises(InputError, match=words):
        open_recording(lay_out(tmp_path, *series))


@given(st.lists(st.integers(0, 99), min_size=2, max_size=20, unique=True), st.integers(-400, 400))
def test_stamps_pair_whatever_their_order_and_lag(tmp_path_factory, poses, lag_ms):
    base = tmp_path_factory.getbasetemp()
    clouds = [base / f"{1700000000 + 4 * k}.5.pcd" for k in poses]
    images = [base / f"{1700000000500 + 4000 * k + lag_ms}.png" for k in poses]
    pairs = by_time(clouds, images[::-1]).pairs
    assert {(pair.cloud, pair.image) for pair in pairs} == set(zip(clouds, images, strict=True))


TIMES_S = (0.0, 3.0, 6.0)
POSES = [(DRIVE.scan(time_s), DRIVE.image(time_s)) for time_s in TIMES_S]


def held(pose, start_s, photos, camera_lag_s=0, scans=None):
    """A second of one pose at 5 Hz."""
    for tick in range(5):
        ns = 10**18 + round(1e9 * (start_s + tick / 5))
        yield ns, "/points", cloud(scan=scans[tick] if scans else pose[0], stamp_ns=ns)
        if tick in photos:
            yield ns, "/c/image", picture(image=pose[1], stamp_ns=ns - camera_lag_s * 10**9)
            yield ns, "/c/camera_info", info()


def assert_are_the_poses(recording):
    views = list(still_views(recording))
    assert not recording.is_drive and len(views) == len(POSES)
    for view, (scan, image) in zip(views, POSES, strict=True):
        assert np.allclose(view.scan.points, scan.points, atol=1e-5)
        assert np.array_equal(view.image.pixels.gray(), image.pixels.gray())


@pytest.mark.parametrize("photos", [range(5), [2]])
def test_a_bag_for_each_view_even_with_the_same_stamps(tmp_path, capsys, photos):
    for number, pose in zip((2, 10, 11), POSES, strict=True):
        write_bag(tmp_path / f"pose_{number}", held(pose, 0, photos))
    assert_are_the_poses(open_recording(tmp_path))
    assert calib("inspect", tmp_path) == 0 and "pose_10: the cloud at" in capsys.readouterr().out


@pytest.mark.parametrize("apart_s", [0, 30])
def test_short_bag_files_side_by_side_are_a_view_each(tmp_path, apart_s):
    for number, pose in enumerate(POSES):
        bag = write_bag(tmp_path / f"bag{number}", held(pose, number * apart_s, range(5)))
        next(bag.glob("*.db3")).rename(tmp_path / f"pose{number}.db3")
    assert_are_the_poses(open_recording(tmp_path))


@pytest.mark.parametrize("lag_s", [0, 3])
def test_one_photograph_for_each_pose_and_a_repeat_counts_once(tmp_path, lag_s):
    poses = enumerate([*POSES, POSES[-1]])
    rows = (row for k, pose in poses for row in held(pose, 3 * k, [2], lag_s))
    recording = open_recording(write_bag(tmp_path / "bag", rows))
    assert_are_the_poses(recording)
    assert "one image every 3.0 s" in recording.notes[-1]


def test_a_moving_robot_gives_no_still_views(tmp_path):
    moving = [
        replace(POSES[0][0], points=POSES[0][0].points + np.eye(3)[0] * k / 10) for k in range(5)
    ]
    for name in ("a", "b"):
        rows = (row for k in range(2) for row in held(POSES[k], 3 * k, [2], scans=moving))
        assert open_recording(write_bag(tmp_path / name, rows)).is_drive
    with pytest.raises(InputError, match="several recordings"):
        open_recording(tmp_path, Selection())
