"""What a live run keeps, and where."""

from dataclasses import replace

import numpy as np
import pytest

from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.methods.evidence import Evidence, Mark
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.pipeline.autosave import Autosave
from calib_nodes.pipeline.result_store import ResultStore
from calib_nodes.results.saving import save
from calib_nodes.rig.keys import POSE
from calib_nodes.solver.calibration import Calibration, Outcome, Transform
from calib_nodes.solver.settings import SolverSettings

from support.calib import saved


def outcome(verdict, label):
    return Outcome(Calibration(verdict, (label,), (Transform("camera", "lidar", np.eye(4)),)))


def label_in(folder):
    return saved(folder)["reasons"][0]


def test_a_run_that_is_given_up_leaves_the_good_file_in_place(tmp_path):
    save(outcome("good", "old"), tmp_path)
    run = Autosave(tmp_path)
    run.save(outcome("good", "for a moment"), final=False)
    run.save(outcome("partial", "given up"), final=True)
    assert (label_in(tmp_path), label_in(tmp_path / "unfinished")) == ("old", "given up")
    assert "stays in place" in run.message and not list(tmp_path.rglob("earlier"))


def test_a_finished_run_takes_its_place_and_clears_only_its_own_draft(tmp_path):
    save(outcome("good", "old"), tmp_path)
    run = Autosave(tmp_path)
    run.save(outcome("partial", "draft"), final=False)
    (tmp_path / "unfinished/notes.txt").write_text("mine")
    run.save(outcome("good", "new"), final=True)
    assert label_in(tmp_path) == "new" and label_in(next(tmp_path.glob("earlier/*"))) == "old"
    assert [path.name for path in (tmp_path / "unfinished").iterdir()] == ["notes.txt"]


def test_its_own_draft_is_withdrawn_if_it_stops_being_good(tmp_path):
    run = Autosave(tmp_path)
    run.save(outcome("good", "for a moment"), final=False)
    run.save(outcome("partial", "later"), final=False)
    assert label_in(tmp_path) == "later" and not (tmp_path / "unfinished").exists()


@pytest.mark.parametrize(
    "left", [outcome("partial", "left"), Outcome(Calibration("failed", ("left",)))]
)
def test_a_good_file_does_not_outlive_a_stop_that_it_rests_on(tmp_path, left):
    run = Autosave(tmp_path)
    run.save(outcome("good", "with the stop"), final=True)
    assert not run.is_due(has_news=True, has_transform=False, final=False)
    run.withdraw()
    assert run.is_due(has_news=True, has_transform=False, final=False)
    run.save(left, final=False)
    assert label_in(tmp_path) == "left" and "good" not in " ".join(run.whereabouts).replace(
        str(tmp_path), ""
    )
    assert label_in(next(tmp_path.glob("earlier/*"))) == "with the stop"


def test_a_drop_leaves_an_earlier_runs_good_file_alone(tmp_path):
    save(outcome("good", "old"), tmp_path)
    run = Autosave(tmp_path)
    run.save(outcome("good", "with the stop"), final=False)
    run.withdraw()
    run.save(outcome("partial", "left"), final=False)
    assert (label_in(tmp_path), label_in(tmp_path / "unfinished")) == ("old", "left")


def test_it_always_says_where_the_result_is_and_where_the_last_one_went(tmp_path):
    assert Autosave(tmp_path).whereabouts == (f"It will be saved in {tmp_path}",)
    save(outcome("partial", "old"), tmp_path)
    run, file = Autosave(tmp_path), str(tmp_path / "calibration.yaml")
    assert file in run.whereabouts[0]
    for label in ("first", "second"):
        run.save(outcome("good", label), final=True)
    (moved,) = tmp_path.glob("earlier/*")
    for each in (run, run.next_run()):
        assert file in each.whereabouts[0] and str(moved) in each.whereabouts[1]


def stops_at(*places_m):
    edges = np.random.default_rng(0).normal(size=(6, 2, 3))
    marks = [
        Mark("camera", f"stop {number}", "box 1", tuple(edges + np.array([place_m, 0, 0])))
        for number, place_m in enumerate(places_m, 1)
    ]
    factor = LinearFactor.from_information({POSE: np.eye(4)}, 1e6 * len(marks) * np.eye(6))
    return StageResult("trihedron", (factor,), evidence=Evidence(marks=tuple(marks)))


@pytest.mark.parametrize(
    ("after_restart", "places"), [((1.004,), 2), ((1.004, 0.0), 2), ((1.004, 2.0, 3.0), 4)]
)
def test_a_stop_that_a_restarted_node_measures_again_counts_once(after_restart, places):
    store = ResultStore(SolverSettings(), None)
    for run, result in enumerate([stops_at(0.0, 1.0), stops_at(*after_restart)]):
        store.add(run, result, "camera", "lidar", ())
    assert store.count_places() == places
    assert store.sigmas()[3] == pytest.approx(1e-3 / np.sqrt(places), rel=0.01)


def test_a_restarted_node_that_has_found_nothing_yet_hides_nothing():
    store, found = ResultStore(SolverSettings(), None), stops_at(0.0)
    store.add(2, replace(found, factors=()), "camera", "lidar", ())
    store.add(1, found, "camera", "lidar", ())
    assert store.target_result("trihedron").factors == found.factors
