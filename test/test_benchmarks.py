"""The benchmarks run from a bare clone."""

import importlib
import pkgutil

from benchmarks import datasets, topics
from benchmarks.__main__ import print_table


def test_with_no_data_each_real_set_is_skipped_in_one_line(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(datasets, "DATA", tmp_path)
    names = [module.name for module in pkgutil.iter_modules(topics.__path__)]
    loaded = {name: importlib.import_module(f"benchmarks.topics.{name}") for name in names}
    assert all(topic.SIMULATED or topic.ONCE for topic in loaded.values())
    parts = [part for name in ("real", "edges", "boards", "rig") for part in loaded[name].ONCE]
    print_table("real", parts)
    rows = capsys.readouterr().out.splitlines()[5:]
    assert len(rows) == len(parts) and "its makers" not in "".join(rows)
    assert all(row.startswith("| skipped |") and "get it from" in row for row in rows)


def test_a_set_that_is_not_laid_out_is_skipped_in_one_line(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(datasets, "DATA", tmp_path)
    for name in ("garage", "room_vlp16", "checkerboard_stereo/left_vlp32"):
        (tmp_path / name).mkdir(parents=True)
    edges, real = (importlib.import_module(f"benchmarks.topics.{n}") for n in ("edges", "real"))
    print_table("real", [*edges.ONCE[:2], real.boards])
    rows = capsys.readouterr().out.splitlines()[5:]
    assert len(rows) == 3
    assert all(row.startswith("| skipped |") and str(tmp_path) in row for row in rows)


def test_the_own_simulator_gives_a_recording_with_its_answer(tmp_path, monkeypatch):
    monkeypatch.setattr(datasets, "CACHE", tmp_path)
    with datasets.simulated_by(independent=False):
        figure = importlib.import_module("benchmarks.topics.natural").dense_cloud()
    assert figure.measured.startswith("good, 0.0")
