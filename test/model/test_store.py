"""Which stretches of a drive are adjusted, and what is kept of them."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calib_nodes.geometry.poses import pose, unit
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.methods.scene.drive import MIN_SEGMENTS, RECENT_S, SEGMENT_S, DriveStage
from calib_nodes.methods.scene.settings import NaturalSettings
from calib_nodes.model.keyframes import Keyframe
from calib_nodes.model.paging import FILE_BYTES, Pages
from calib_nodes.model.store import DENSE_RETURNS, RANGES_M, DriveStore, Span, cut_spans
from calib_nodes.sensors.frames import Scan

EPOCH_NS, STEP_NS = 1_700_000_004 * 10**9, 10**8
POINTS = np.full((10, 3), 2.0)


def track(speeds_m_s, first=0):
    """Straight ahead, with one speed for each tenth of a second."""
    places = np.outer(np.cumsum(speeds_m_s) / 10, [1, 0, 0])
    stamps_ns = EPOCH_NS + STEP_NS * (first + np.arange(len(places)))
    return Trajectory(stamps_ns, pose(np.tile(np.eye(3), (len(places), 1, 1)), places))


def keyframe(stamp_ns):
    return Keyframe(stamp_ns, *[None] * 7)


@given(st.integers(0, 60), st.integers(21, 400))
def test_the_spans_cover_a_drive_once_to_its_very_end(first, count):
    path = track(np.ones(count), first)
    spans = cut_spans([path], 6.0)
    assert (spans[0].start_ns, spans[-1].end_ns) == tuple(path.stamps_ns[[0, -1]])
    assert all(one.end_ns == then.start_ns for one, then in pairwise(spans))
    assert all(2e9 <= span.end_ns - span.start_ns <= 12e9 for span in spans)


@given(st.integers(0, 60), st.integers(21, 400), st.integers(1, 200))
def test_all_spans_but_the_last_stay_as_the_track_grows(first, count, more):
    *kept, _ = cut_spans([track(np.ones(count), first)], 6.0)
    assert cut_spans([track(np.ones(count + more), first)], 6.0)[: len(kept)] == kept


def test_a_stand_and_a_scrap_of_a_track_give_no_span():
    spans = cut_spans([track(np.repeat([1, 0, 1], [61, 120, 60])), track(np.ones(10), 300)], 6.0)
    assert [(span.start_ns - EPOCH_NS) / 1e9 for span in spans] == [0, 18]


def test_a_short_drive_is_cut_finer():
    assert len(DriveStage(NaturalSettings()).spans([track(np.ones(160))])) >= MIN_SEGMENTS


def test_a_long_drive_keeps_its_best_stretches_in_bounded_memory():
    speeds_m_s = np.repeat([0.5, 2.0, 0.0, 0.5, 3.0], [600, 240, 1200, 960, 45])
    path, stage, held = track(speeds_m_s), DriveStage(NaturalSettings(max_drive_s=30.0)), []
    for count, stamp_ns in enumerate(path.stamps_ns.tolist()):
        stage.add(Scan(stamp_ns, "lidar", POINTS))
        stage.store.add_keyframe("eye", keyframe(stamp_ns))
        if stage.is_due_a_trim(stamp_ns) and count > 1:
            frames = stage.store.frames()
            held += [len(frames.scans["lidar"]), len(frames.keyframes["eye"])]
            stage.trim([track(speeds_m_s[:count])], {})
    assert max(held) <= 10 * (30 + RECENT_S + 2 * SEGMENT_S)
    spans, frames = stage.spans([path]), stage.store.frames()
    # The last is the stretch that the drive's end cut short.
    assert [(span.start_ns - EPOCH_NS) / 1e9 for span in spans] == [60, 66, 72, 78, 300]
    wanted = {at for at in path.stamps_ns.tolist() if any(span.holds(at) for span in spans)}
    for kept in (frames.scans["lidar"], frames.keyframes["eye"]):
        assert wanted <= {each.stamp_ns for each in kept}
    stage.trim([path], {}, has_ended=True)
    assert {each.stamp_ns for each in stage.store.frames().keyframes["eye"]} == wanted


def test_a_fast_dense_lidar_is_thinned_in_favour_of_its_far_returns():
    random, store = np.random.default_rng(0), DriveStore(500)
    points = unit(random.normal(size=(40_000, 3))) * np.resize([0.3, 2, 2, 6, 90], 40_000)[:, None]
    for number in range(40):
        store.add_scan(Scan(EPOCH_NS + number * STEP_NS // 2, "lidar", points))
    scans, dense = store.frames().scans["lidar"], store.frames().dense_scans["lidar"]
    assert [len(scan.points) for scan in scans] == [500] * 20
    assert len(dense) == 2 and len(dense[0].points) <= DENSE_RETURNS
    ranges_m = np.linalg.norm(np.vstack([scan.points for scan in scans]), axis=1)
    assert RANGES_M[0] < ranges_m.min() and ranges_m.max() < RANGES_M[1]
    assert np.mean(ranges_m > 4) == pytest.approx(0.6, abs=0.05)


def test_frames_are_kept_by_the_body_s_clock_and_those_handed_out_stay_as_they_were():
    store = DriveStore(500)
    for stamp_ns in range(0, 30 * STEP_NS, STEP_NS):
        store.add_scan(Scan(stamp_ns, "lidar", POINTS))
        store.add_keyframe("eye", keyframe(stamp_ns))
    before = store.frames()
    store.keep([Span(10 * STEP_NS, 13 * STEP_NS, 1.0)], {"eye": 0.5})
    store.add_scan(Scan(30 * STEP_NS, "lidar", POINTS))
    assert [scan.stamp_ns // STEP_NS for scan in store.frames().scans["lidar"]] == [10, 11, 12, 30]
    assert [each.stamp_ns // STEP_NS for each in store.frames().keyframes["eye"]] == [5, 6, 7]
    assert len(before.scans["lidar"]) == len(before.keyframes["eye"]) == 30


def test_paged_frames_are_unchanged_across_files_and_after_release():
    random, pages = np.random.default_rng(0), Pages()
    sizes = (3, 1001, FILE_BYTES // 24 - 9, 500, FILE_BYTES // 24 + 9)
    scans = [Scan(0, "lidar", random.random((3, size)).T) for size in sizes]
    paged = list(map(pages.paged, scans))
    pages.release()
    assert all(np.array_equal(a.points, b.points) for a, b in zip(scans, paged, strict=True))
    assert [a is b for a, b in zip(scans, paged, strict=True)] == [True] + [False] * 4


def test_frames_stay_in_memory_if_no_file_can_be_written(monkeypatch, tmp_path):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "missing"))
    scan = Scan(0, "lidar", np.ones((1000, 3)))
    assert Pages().paged(scan) is scan
