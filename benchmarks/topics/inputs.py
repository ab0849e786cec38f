"""The `vlp16` bag as other drivers, cameras and recorders would have written it."""

import tempfile
from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path

from benchmarks import datasets
from benchmarks.measuring import Figure, error_text, read_truth, run_calib
from benchmarks.rewriting import ENCODINGS, LAYOUTS, write_variant
from calib_nodes.recordings.opening import open_recording

KEPT_SHARE = 0.9


def rewritten() -> Iterator[Figure]:
    folder = datasets.drive()
    T_true = read_truth(folder)["T_camera_lidar"]["camera"]
    pairs = zip_longest(LAYOUTS, ENCODINGS, fillvalue="velodyne")
    variants = {
        f"{layout}, {encoding}": {"layout": layout, "encoding": encoding}
        for layout, encoding in pairs
    }
    variants["clocks 37 s apart"] = {"encoding": "as recorded", "camera_lag_s": 37.0}
    variants["20% of frames dropped"] = {"encoding": "as recorded", "dropped": 0.2}
    variants["cut short by a tenth"] = {"encoding": "as recorded"}
    for what, options in variants.items():
        with tempfile.TemporaryDirectory() as scratch:
            bag = write_variant(open_recording(folder), Path(scratch) / "bag", **options)
            if what.startswith("cut"):
                with next(bag.glob("*.mcap")).open("r+b") as file:
                    file.truncate(int(KEPT_SHARE * file.seek(0, 2)))
            run = run_calib("run", bag)
        yield Figure(what, f"{run.result['verdict']}, {error_text(run.T(), T_true)}")


SIMULATED, ONCE = (rewritten,), ()
