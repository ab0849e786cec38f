"""What several commands share: arguments, the progress bar, and how a run ends."""

import argparse
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import cast

from tqdm import tqdm

from calib_nodes.config import load_config
from calib_nodes.geometry.lenses import LENSES
from calib_nodes.methods.boards.printed import PrintedTarget
from calib_nodes.methods.boards.target_file import read_targets
from calib_nodes.pipeline.job import parse_corner_counts, parse_length, parse_lengths
from calib_nodes.pipeline.rig_job import parse_height
from calib_nodes.pipeline.settings import Settings
from calib_nodes.recordings.identity import fingerprint, recorded_at
from calib_nodes.recordings.recording import Recording, Selection, WrappedRecording
from calib_nodes.results.guess_file import read_guess
from calib_nodes.results.joints import printable
from calib_nodes.results.saving import save
from calib_nodes.results.summary import summary
from calib_nodes.sensors.frames import Image, Scan
from calib_nodes.sensors.lens_models import known_model
from calib_nodes.sensors.settings import CLOUD_UNITS
from calib_nodes.solver.calibration import Calibration, Outcome

EXIT_CODES = {"good": 0, "partial": 3, "failed": 4}
ANSWER_CODES = {"holds": 0, "cannot tell": 3, "off": 4}


def add_input(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input",
        type=Path,
        metavar="INPUT",
        help="a bag, a KITTI raw drive, or a folder of clouds and images",
    )


def add_out(parser: argparse.ArgumentParser) -> None:
    """With `--name` and `--config`, which every command that writes a result takes."""
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="the folder to write the result to"
    )
    parser.add_argument(
        "--name", type=_name, metavar="TEXT", help="the robot's name, which is stored in the result"
    )
    add_config(parser)


def add_config(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config", type=Path, metavar="FILE", help="a YAML file of settings to change"
    )


def add_sensors(parser: argparse.ArgumentParser, several_lidars: bool = False) -> None:
    if several_lidars:
        about = "a lidar's topic; repeat for more lidars, with the main one first (default: all)"
        parser.add_argument("--points", action="append", default=[], metavar="TOPIC", help=about)
    else:
        parser.add_argument(
            "--points", metavar="TOPIC", help="the lidar's topic, if there are several"
        )
    parser.add_argument(
        "--image",
        action="append",
        default=[],
        metavar="TOPIC",
        help="a camera's image topic or video file; repeat for more cameras (default: all)",
    )
    parser.add_argument(
        "--intrinsics",
        action="append",
        default=[],
        type=Path,
        metavar="FILE",
        help="a camera's intrinsics, in place of CameraInfo; one for each --image, in the same "
        "order",
    )
    parser.add_argument(
        "--lens-model",
        type=lens_model_name,
        metavar="NAME",
        help=f"the model of the distortion coefficients ({', '.join(LENSES)}), or rectified if the "
        "images are already undistorted",
    )
    add_cloud_unit(parser)


def add_imu_and_scan(parser: argparse.ArgumentParser) -> None:
    for flag, sensor in (("--imu", "an IMU"), ("--scan", "a 2D lidar")):
        about = f"also calibrate {sensor}; repeat for more, or give no TOPIC to take all"
        parser.add_argument(flag, action="append", nargs="?", const="", metavar="TOPIC", help=about)


def add_cloud_unit(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--cloud-unit", choices=CLOUD_UNITS, help="the unit of the clouds' coordinates (default: m)"
    )


def add_target_file(parser: argparse.ArgumentParser, required: bool = False) -> None:
    about = "a YAML file that describes a ChArUco board, an AprilGrid, tags or a checkerboard"
    parser.add_argument("--target-file", type=Path, required=required, metavar="FILE", help=about)


def targets_from(arguments: argparse.Namespace) -> tuple[PrintedTarget, ...]:
    return read_targets(arguments.target_file) if arguments.target_file else ()


def add_squares(parser: argparse.ArgumentParser) -> None:
    add_target_file(parser)
    parser.add_argument(
        "--squares",
        type=parse_corner_counts,
        metavar="COLSxROWS",
        help="the number of a checkerboard's inner corners, such as 8x6",
    )
    parser.add_argument(
        "--square-size",
        type=parse_length,
        metavar="M",
        help="the side of one checkerboard square, in metres",
    )


def add_board_size(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--board-size",
        type=parse_lengths,
        metavar="WxH",
        help="a plain board's width and height, in metres",
    )


def add_odom(parser: argparse.ArgumentParser) -> None:
    about = "the wheel odometry: a nav_msgs/Odometry topic, or /tf (default: chosen by name)"
    parser.add_argument("--odom", metavar="TOPIC", help=about)


def add_base_height(parser: argparse.ArgumentParser) -> None:
    about = (
        "the height of the base frame above the floor, in metres (default: from base_footprint on "
        "TF)"
    )
    parser.add_argument("--base-height", type=parse_height, metavar="M", help=about)


def add_initial(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--initial",
        type=Path,
        metavar="FILE",
        help="an initial guess: a calibration.yaml, or a 4×4 matrix from the lidar into the camera",
    )


def add_calibration(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--calibration", type=Path, required=True, metavar="FILE", help="a result's file or folder"
    )


def initial_from(arguments: argparse.Namespace) -> Calibration | None:
    return None if arguments.initial is None else read_guess(arguments.initial)


def selection_from(arguments: argparse.Namespace) -> Selection:
    named = arguments.points or ()
    points = (named,) if isinstance(named, str) else tuple(named)
    sensors = settings_from(arguments).sensors
    imus, scanners = (_topics(vars(arguments).get(flag)) for flag in ("imu", "scan"))
    images, files = tuple(arguments.image), tuple(arguments.intrinsics)
    return Selection(points, images, files, sensors=sensors, imus=imus, scanners=scanners)


def _topics(named: list[str] | None) -> tuple[str, ...] | None:
    """None without the flag, and empty if it stands once with no topic."""
    return None if named is None else tuple(named) * all(named)


def settings_from(arguments: argparse.Namespace) -> Settings:
    """A flag outranks the file."""
    given = vars(arguments)
    settings = load_config(given["config"], Settings()) if given.get("config") else Settings()
    flags = {name: given[name] for name in ("cloud_unit", "lens_model") if given.get(name)}
    return replace(settings, sensors=replace(settings.sensors, **flags))


def with_progress(recording: Recording) -> Recording:
    """The same recording, with a bar on the terminal each time that it is read through."""
    return cast(Recording, _Progress(recording))


def _identified(
    calibration: Calibration, arguments: argparse.Namespace, recording: Recording | None
) -> Calibration:
    """The Python API has done this already for the commands that go through it."""
    given = vars(arguments)
    if calibration.fingerprint:
        return calibration
    inputs = [given[name] for name in ("input", "lidar", "camera") if given.get(name)]
    date = recorded_at(recording) if recording and inputs else calibration.recorded_at
    return calibration.identified(given.get("name") or "", date, fingerprint(inputs))


def finish(
    outcome: Outcome,
    arguments: argparse.Namespace,
    settings: Settings,
    recording: Recording | None = None,
) -> int:
    """Save the result with a record of what made it, print the summary, give the exit code."""
    given = {
        name: _plain(value)
        for name, value in vars(arguments).items()
        if name not in ("execute", "out", "name") and value not in (None, [])
    }
    calibration = replace(
        _identified(outcome.calibration, arguments, recording),
        inputs={**given, **outcome.calibration.inputs},
        settings=asdict(settings),
        folder=arguments.out,
    )
    try:
        saved = save(replace(outcome, calibration=calibration), arguments.out)
    finally:
        # Print it even if saving failed, so that a full disk does not lose the answer.
        print(summary(calibration), end="\n\n", flush=True)
    print(saved)
    return EXIT_CODES[calibration.verdict]


class _Progress(WrappedRecording):
    def frames(self) -> Iterator[Scan | Image]:
        total = self._recording.frame_count
        yield from tqdm(
            self._recording.frames(), total=total, unit=" frames", leave=False, disable=None
        )


def _name(text: str) -> str:
    if printable(text) != text:
        raise argparse.ArgumentTypeError("a name must be one line of printable text")
    return text


def lens_model_name(name: str) -> str:
    if (model := known_model(name)) is None:
        raise argparse.ArgumentTypeError(
            f"{name!r:.40} is not a lens model: choose from {', '.join(LENSES)}"
        )
    return model


def _plain(value: object) -> object:
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, Path) else value
