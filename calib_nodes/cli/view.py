"""`calib view`: the cloud, coloured under a saved calibration, in 3D."""

import argparse
from dataclasses import replace

from calib_nodes.cli import common
from calib_nodes.errors import InputError
from calib_nodes.features.stops import StopCollector, StopSettings
from calib_nodes.methods.boxes.scene import Scene
from calib_nodes.methods.boxes.settings import TrihedronSettings
from calib_nodes.pipeline.saved_lenses import SavedLens
from calib_nodes.recordings.opening import open_recording
from calib_nodes.recordings.ordering import in_step, still_views
from calib_nodes.recordings.recording import Recording, check_has_lens
from calib_nodes.results.calibration_file import read_calibration
from calib_nodes.results.matching import match_rows
from calib_nodes.results.viewer import load_open3d, show
from calib_nodes.rig.estimate import Estimate
from calib_nodes.sensors.frames import Scan, View


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_input(parser)
    common.add_calibration(parser)
    common.add_sensors(parser)


def execute(arguments: argparse.Namespace) -> int:
    recording = open_recording(arguments.input, common.selection_from(arguments))
    rows = match_rows(read_calibration(arguments.calibration), recording.cameras)
    camera, row = next(iter(rows.items()))
    if row.refined_lens is None:
        check_has_lens(recording, camera)
    open3d = load_open3d()
    view = _view(common.with_progress(recording), camera, row.time_offset_s or 0.0)
    lens = SavedLens(row.refined_lens)
    view = replace(view, image=lens.applied(view.image))
    if lens.note:
        print(lens.note)
    scene = Scene(view, TrihedronSettings().max_range_m, TrihedronSettings().edge_range_m)
    scene.search_cloud(Estimate.around(row.T_target_source, 1.0, 0.1))
    edges = [edge.ends for edge in scene.edges]
    show(open3d, view, row.T_target_source, edges)
    return 0


def _view(recording: Recording, camera: str, time_offset_s: float) -> View:
    """The last stop, which is in front of the boxes, or else the last frames."""
    if not recording.is_drive:
        return next(still_views(recording))
    stops = StopCollector(camera, StopSettings())
    stops.time_offset_s = time_offset_s
    stop = scan = latest = None
    for frame in in_step(recording, {camera: time_offset_s}):
        stop = stops.add(frame) or stop
        if isinstance(frame, Scan):
            scan = replace(frame, time_s=None)
        elif frame.frame == camera and scan is not None:
            latest = View("drive", scan, frame)
    view = stops.finish() or stop or latest
    if view is None:
        raise InputError("no image follows a scan: record both sensors together")
    return view
