import re
from pathlib import Path

import yaml

import calib_nodes
from calib_nodes.diagnostic import Diagnostic, from_texts, has, texts
from calib_nodes.methods.boxes.diagnostics import NO_STOP
from calib_nodes.results.calibration_file import NO_VERDICT, calibration_text, parse_calibration
from calib_nodes.solver.calibration import Calibration
from calib_nodes.solver.solve import SHORTFALL, Solution
from calib_nodes.solver.verdict import judge


def test_a_result_gives_each_reason_a_code_and_a_sensor():
    weak = SHORTFALL.filled("the height", "left", "50 mm")
    assert weak.values == ("the height", "left", "50 mm")
    assert has([weak], SHORTFALL) and not has([weak], NO_STOP)
    pairs = [
        Solution("left", "lidar", "failed", (NO_STOP, weak)),
        Solution("right", "lidar", "failed", (NO_STOP,)),
    ]
    found = judge(pairs, from_texts(["A {frame} was left out."]))
    document = yaml.safe_load(calibration_text(found))
    named = f"left: {weak.text}"
    assert document["diagnostics"] == [
        {"code": "no_stop", "sensor": "", "text": NO_STOP.text},
        {"code": "undetermined", "sensor": "left", "text": named},
        {"code": "note", "sensor": "", "text": "A {frame} was left out."},
    ]
    assert tuple(document["reasons"]) == found.reasons == texts(found.diagnostics)
    assert parse_calibration(document, "file").diagnostics == found.diagnostics


def test_reasons_with_no_codes_become_notes():
    note = Diagnostic("note", "Drive.")
    old = parse_calibration({"format": 1, "reasons": ["Drive."]}, "file")
    assert old.diagnostics == (note, NO_VERDICT) and old.reasons == texts(old.diagnostics)
    written = yaml.safe_load(calibration_text(Calibration("failed", ("Drive.",))))
    assert written["diagnostics"] == [note.as_data()]


def test_no_two_diagnostics_share_a_code():
    files = Path(calib_nodes.__file__).parent.rglob("*.py")
    source = "".join(file.read_text("utf-8") for file in files)
    codes = re.findall(r'Diagnostic\(\s*"([^"]*)"', source)
    assert len(codes) == len(set(codes)) > 0
    assert all(re.fullmatch("[a-z]+(_[a-z]+)*", code) for code in codes)
