"""Calibrates a lidar against a camera. The names in `__all__` are the whole public Python API."""

import importlib
from typing import Any

__version__ = "0.3.0"

_HOMES = {
    "Calibration": "solver.calibration",
    "InputError": "errors",
    "Job": "pipeline.job",
    "Outcome": "solver.calibration",
    "Selection": "recordings.recording",
    "Settings": "pipeline.settings",
    "Transform": "solver.calibration",
    "apply": "pipeline.api",
    "calibrate": "pipeline.api",
    "calibrate_rig": "pipeline.api",
    "check_calibration": "pipeline.api",
    "diff": "pipeline.diff",
    "export": "results.exports",
    "load_config": "config",
    "open_recording": "pipeline.api",
    "open_rig": "pipeline.api",
    "read_calibration": "results.calibration_file",
    "read_targets": "pipeline.api",
    "save": "results.saving",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    """Imported on first use, so that `calib --help` need not wait for numpy."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
