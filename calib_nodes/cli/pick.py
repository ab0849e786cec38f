"""`calib pick`: pick pairs of points and nudge the overlay in a browser, then refine."""

import argparse
from contextlib import closing, suppress

from calib_nodes.cli import common
from calib_nodes.diagnostic import Diagnostic
from calib_nodes.errors import InputError
from calib_nodes.geometry.frame_tree import FrameTree
from calib_nodes.page.access import DEFAULT_HOST, DEFAULT_PORT
from calib_nodes.page.pick import PickPage
from calib_nodes.pipeline.guess import tf_row
from calib_nodes.pipeline.job import Job
from calib_nodes.pipeline.pick_views import pick_views
from calib_nodes.pipeline.picking import Picking
from calib_nodes.pipeline.run import calibrate
from calib_nodes.recordings.opening import open_recording
from calib_nodes.results.calibration_file import calibration_text
from calib_nodes.results.folder import check_writable, put_file
from calib_nodes.results.matching import match_rows
from calib_nodes.solver.calibration import Calibration, Transform

CLICKS, NUDGED = "clicks.yaml", "nudged.yaml"
BY_HAND = Diagnostic(
    "by_hand", "Set by hand in calib pick: a guess for --initial, and no measurement."
)
WAKE_S = 0.5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_input(parser)
    common.add_out(parser)
    common.add_sensors(parser)
    common.add_initial(parser)
    parser.add_argument("--port", type=int, default=DEFAULT_PORT, metavar="N", help="the page's")
    parser.add_argument(
        "--host", default=DEFAULT_HOST, metavar="ADDRESS", help="0.0.0.0 serves other devices too"
    )


def execute(arguments: argparse.Namespace) -> int:
    """Runs until Ctrl-C. The exit code is that of the last result."""
    settings, initial = common.settings_from(arguments), common.initial_from(arguments)
    recording = open_recording(arguments.input, common.selection_from(arguments))
    check_writable(arguments.out)
    recording = common.with_progress(recording)
    camera, lidar = recording.cameras[0], recording.lidars[0]
    rows = match_rows(initial, recording.cameras) if initial else {}
    start = rows.get(camera) or tf_row(FrameTree(recording.tf_tree), camera, lidar)
    views = pick_views(recording, settings.stops)
    picking = Picking(views, arguments.out / CLICKS, start.T_target_source if start else None)

    def refine() -> tuple[Calibration, int]:
        used, guess = argparse.Namespace(**vars(arguments)), initial
        used.clicks = picking.file if picking.clicks else None
        if picking.step.any():
            offset_s = start.time_offset_s if start else None
            nudged = Transform(camera, lidar, picking.T_camera_lidar, offset_s)
            guess = Calibration.of("partial", [BY_HAND], (rows | {camera: nudged}).values())
            used.initial = arguments.out / NUDGED
            put_file(used.initial, calibration_text(guess).encode())
        outcome = calibrate(recording, Job(initial=guess, clicks=picking.clicks), settings)
        return outcome.calibration, common.finish(outcome, used, settings)

    page, exit_code = PickPage(picking), common.EXIT_CODES["failed"]
    with closing(page.serve(arguments.host, arguments.port)) as server, suppress(KeyboardInterrupt):
        print(f"{server.announcement}\nPress Ctrl-C when you have finished.", flush=True)
        while True:
            if page.refining.wait(WAKE_S):
                try:
                    calibration, exit_code = refine()
                    page.refined(calibration, f"The result is {calibration.verdict}, and saved.")
                except InputError as error:
                    page.refined(None, str(error))
    return exit_code
