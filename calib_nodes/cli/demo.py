"""`calib demo`: calibrate a simulated robot, and compare the result with the truth."""

import argparse
from pathlib import Path

from calib_nodes.cli.common import finish, with_progress
from calib_nodes.geometry.poses import error_deg_m
from calib_nodes.pipeline.job import Job
from calib_nodes.pipeline.run import calibrate
from calib_nodes.pipeline.settings import Settings
from calib_nodes.results.folder import check_writable
from calib_nodes.simulation.flaws import ORDINARY, Flaws
from calib_nodes.simulation.recording import simulate
from calib_nodes.simulation.rig import make_rig

MEANINGS = {
    "motion": "the two odometries, which cannot measure the height",
    "natural": "the drive's image corners and lidar planes",
    "trihedron": "the edges of the boxes at the stops",
    "result": "calibration.yaml, which also makes up for errors in the given intrinsics",
    "refined": "refined.yaml, the physical mounting",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("calib_demo"),
        metavar="DIR",
        help="the folder to write the result to (default: calib_demo)",
    )
    parser.add_argument(
        "--ideal", action="store_true", help="simulate sensors without systematic errors"
    )


def execute(arguments: argparse.Namespace) -> int:
    check_writable(arguments.out)
    flaws = Flaws() if arguments.ideal else ORDINARY
    recording, settings = simulate(rig=make_rig(flaws=flaws)), Settings()
    print(f"A simulated robot drives for {recording.drive.seconds:.0f} s and stops at boxes.")
    if not arguments.ideal:
        print(
            "Its camera has slightly wrong intrinsics and a rolling shutter, and its lidar's "
            "ranges are biased."
        )
    outcome = calibrate(with_progress(recording), Job(), settings)
    exit_code = finish(outcome, arguments, settings)
    refined = outcome.calibration.refined
    for row, physical in zip(
        outcome.calibration.transforms, refined.transforms if refined else (), strict=True
    ):
        print("\nError against the truth:")
        results = {"result": row.T_target_source, "refined": physical.T_target_source}
        for name, T in {**row.stages, **results}.items():
            degrees, metres = error_deg_m(T, recording.rig.T_camera_lidar())
            meaning = MEANINGS.get(name, "")
            print(f"  {name:<12}{degrees:.3f}°  {1000 * metres:5.1f} mm  {meaning}".rstrip())
        if row.time_offset_s is not None:
            late_ms = 1000 * abs(row.time_offset_s - recording.rig.time_offset_s)
            print(f"  {'time offset':<12}{late_ms:.2f} ms")
    return exit_code
