"""`calib pick`: pick pairs of points and nudge the overlay in a browser, then refine."""

import argparse
from contextlib import closing, suppress
from pathlib import Path

from calib_nodes.cli import common
from calib_nodes.diagnostic import Diagnostic
from calib_nodes.geometry.frame_tree import FrameTree
from calib_nodes.page.access import DEFAULT_HOST, DEFAULT_PORT
from calib_nodes.page.pick import KEEP, PickPage
from calib_nodes.pipeline.guess import tf_row
from calib_nodes.pipeline.job import Job
from calib_nodes.pipeline.pick_notes import GUESS, RESULT
from calib_nodes.pipeline.pick_views import pick_views
from calib_nodes.pipeline.picking import Picking
from calib_nodes.pipeline.refining import Refining
from calib_nodes.pipeline.run import calibrate
from calib_nodes.recordings.identity import fingerprint
from calib_nodes.recordings.opening import open_recording
from calib_nodes.recordings.recording import check_has_lens
from calib_nodes.results.calibration_file import calibration_text
from calib_nodes.results.folder import CALIBRATION, check_writable, put_file
from calib_nodes.results.matching import match_rows
from calib_nodes.results.rig_rows import camera_rows
from calib_nodes.solver.calibration import Calibration, Outcome, Transform

NUDGED = "nudged.yaml"
BY_HAND = Diagnostic(
    "by_hand", "Set by hand in calib pick: this is a guess for --initial, not a measurement."
)
WAKE_S = 0.5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_input(parser)
    common.add_out(parser)
    common.add_sensors(parser)
    common.add_initial(parser)
    parser.add_argument(
        "--port",
        type=int,
        default=DEFAULT_PORT,
        metavar="N",
        help="the page's port (default: %(default)s)",
    )
    parser.add_argument(
        "--host",
        default=DEFAULT_HOST,
        metavar="ADDRESS",
        help="the address to serve the page on; 0.0.0.0 lets other devices open it (default: "
        "%(default)s)",
    )


def execute(arguments: argparse.Namespace) -> int:
    """Runs until Ctrl-C. The exit code is that of the saved result."""
    settings, initial = common.settings_from(arguments), common.initial_from(arguments)
    recording = open_recording(arguments.input, common.selection_from(arguments))
    check_has_lens(recording, recording.cameras[0])
    check_writable(arguments.out)
    recording = common.with_progress(recording)
    camera, lidar = recording.cameras[0], recording.lidars[0]
    rows = match_rows(initial, recording.cameras) if initial else {}
    from_tf = tf_row(FrameTree(recording.tf_tree), camera, lidar)
    results = Refining(arguments.out, camera, fingerprint([arguments.input]))
    known = (rows.get(camera), from_tf, None if results.is_foreign else results.row)
    views = pick_views(recording, settings.stops)
    picking = Picking(
        views, arguments.out, *(row.T_target_source if row else None for row in known)
    )

    def start() -> tuple[Calibration | None, Path | None]:
        """What the page shows, as a guess and its file. The pairs are given anyway."""
        saved = results.saved if picking.start == RESULT else None
        if not (picking.step.any() or (picking.start == GUESS and picking.remembers_guess)):
            return (saved, arguments.out / CALIBRATION) if saved else (initial, arguments.initial)
        others = {row.target: row for row in camera_rows(saved)} if saved else rows
        timed = others.get(camera) or from_tf
        nudged = Transform(
            camera, lidar, picking.T_camera_lidar, timed.time_offset_s if timed else None
        )
        guess = Calibration.of("partial", [BY_HAND], (others | {camera: nudged}).values())
        put_file(arguments.out / NUDGED, calibration_text(guess).encode())
        return guess, arguments.out / NUDGED

    def refine() -> str:
        guess, file = start()
        used = vars(arguments) | {
            "initial": file,
            "clicks": picking.file if picking.clicks else None,
        }

        def save(outcome: Outcome, out: Path) -> None:
            common.finish(outcome, argparse.Namespace(**used | {"out": out}), settings, recording)

        job = Job(initial=guess, clicks=picking.clicks)
        return results.take(calibrate(recording, job, settings), save)

    page = PickPage(picking, results)
    with closing(page.serve(arguments.host, arguments.port)) as server, suppress(KeyboardInterrupt):
        print(server.announcement, *page.warnings, sep="\n")
        print("Press Ctrl-C when you have finished.", flush=True)
        while True:
            if page.is_asked.wait(WAKE_S):
                page.finish(results.take_held if page.task == KEEP else refine)
    saved = None if results.is_foreign else results.saved
    return common.EXIT_CODES[saved.verdict if saved else "failed"]
