"""Calibrates a robot's sensors against its main lidar: `add` each frame, then `solve`.

`run`, `rig`, `check` and the `rig` node all drive this. `run` is a rig of one lidar and no base.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace

from calib_nodes.adjustment.adjustment import Adjusted
from calib_nodes.adjustment.finished import STALE_M
from calib_nodes.diagnostic import has
from calib_nodes.features.stops import SCAN_MARGIN_S
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.methods.imu.mending import Mended, spliced
from calib_nodes.methods.motion.stage import Motion
from calib_nodes.methods.scene.drive import DriveStage
from calib_nodes.odometry.planar import REVERSED
from calib_nodes.odometry.tracks import without_repeats
from calib_nodes.pipeline.base_sensor import measure_base
from calib_nodes.pipeline.camera_run import CameraRun, introduce_stereo_partners
from calib_nodes.pipeline.imu_run import ImuRun
from calib_nodes.pipeline.job import Job
from calib_nodes.pipeline.lidar_run import LidarRun
from calib_nodes.pipeline.measured import Measured
from calib_nodes.pipeline.odometry_pass import Odometries
from calib_nodes.pipeline.rig_job import RigGuesses
from calib_nodes.pipeline.scanner_body import with_scanners
from calib_nodes.pipeline.settings import Settings
from calib_nodes.recordings.ordering import in_step, with_coming
from calib_nodes.recordings.recording import Recording, check_has_lens, imu_readings
from calib_nodes.recordings.wheels import WheelPath
from calib_nodes.rig.estimate import Estimate
from calib_nodes.sensors.frames import Image, Scan
from calib_nodes.sensors.imu import ImuReading

# The main lidar is replaced if it was tracked for less than this fraction of another's time.
LEAST_PATH_SHARE = 0.5


class Calibrator(AbstractContextManager["Calibrator"]):
    """The first lidar is the body. `add` may run in one thread, and all else in another."""

    def __init__(
        self,
        lidars: Sequence[str],
        cameras: Sequence[str],
        guesses: RigGuesses,
        job: Job,
        settings: Settings,
        lags_s: Mapping[str, float] | None = None,
        imus: Sequence[str] = (),
    ) -> None:
        """`lags_s` is `t_body - t_sensor` for each sensor, where that is known."""
        self.body, self._guesses, self._job, self._settings = lidars[0], guesses, job, settings
        self.cameras = {
            name: CameraRun.guessed(name, self.body, guesses, job, settings) for name in cameras
        }
        self.lidars = {name: LidarRun(name, self.body, guesses, settings) for name in lidars[1:]}
        self.imus = {name: ImuRun(name, self.body, guesses) for name in imus}
        self._runs: dict[str, LidarRun | CameraRun] = {**self.lidars, **self.cameras}
        self.odometries = Odometries(lidars, cameras, settings, bool(imus))
        self.drive = DriveStage(settings.natural)
        self.motions: dict[str, Motion] = {}
        self.latest_scans: dict[str, Scan] = {}
        self._lags_s = dict(lags_s or {})

    def __exit__(self, *error: object) -> None:
        self.odometries.close()

    def add(self, frame: Scan | Image, coming: Iterable[Scan | Image] = ()) -> None:
        """`coming` are the next frames, where they are known."""
        if isinstance(frame, Scan):
            self._add_scan(frame)
        else:
            self._add_image(frame, coming)

    def _add_scan(self, scan: Scan) -> None:
        self.latest_scans[scan.frame] = scan
        self.odometries.add_scan(scan)
        self.drive.store.add_scan(scan)
        if scan.frame != self.body:
            return
        for camera in self.cameras:
            self._add_to_stops(camera, scan)
        if self.drive.is_due_a_trim(scan.stamp_ns):
            self.trim()

    def trim(self, has_ended: bool = False) -> None:
        lags_s = {name: self.lag_s(name) for name in self._runs}
        tracks = self.odometries.path(self.body).tracks
        tracks = spliced(without_repeats(tracks)) if self._mends else tracks
        self.drive.trim(tracks, lags_s, has_ended)

    def _add_image(self, image: Image, coming: Iterable[Scan | Image]) -> None:
        tracked = self.odometries.add_image(image, coming)
        if tracked is not None and self._job.uses_drive:
            self.drive.add(tracked)
        self._add_to_stops(image.frame, image)

    def _add_to_stops(self, camera: str, frame: Scan | Image) -> None:
        run = self.cameras[camera]
        run.stops.time_offset_s = self.lag_s(camera)
        run.add_frame(frame, self.odometries.flow_rad_s(camera))

    def add_reading(self, reading: ImuReading) -> None:
        self.odometries.clocks.add(reading)
        self.imus[reading.frame].add(reading)

    def end_stops(self) -> None:
        """Closes each camera's stop in progress, once frames have stopped coming."""
        for run in self.cameras.values():
            run.keep_stop(run.stops.close())

    def lag_s(self, sensor: str) -> float:
        if sensor in self._lags_s:
            return self._lags_s[sensor]
        initial = self._guesses.given(sensor, self.body)
        by_arrival_s = self.odometries.clocks.offset_s(self.body, sensor)
        return by_arrival_s or (initial and initial.time_offset_s) or 0.0

    def with_a_better_body(self, after_s: float = 0.0) -> list[str] | None:
        """The lidars in a new order, if another has a far longer path, of more than `after_s`.

        A 2D lidar never takes the place of a 3D one, as its path has no height, roll or pitch.
        """
        planar = {name for name, scan in list(self.latest_scans.items()) if scan.is_planar}
        seconds = {name: self.odometries.path(name).seconds for name in (self.body, *self.lidars)}
        lidars = sorted(seconds, key=lambda name: (name in planar, -seconds[name]))
        longest_s = seconds[lidars[0]]
        is_lost = longest_s > after_s and seconds[self.body] < LEAST_PATH_SHARE * longest_s
        return lidars if is_lost else None

    def measure_motion(self, sensors: Collection[str]) -> None:
        """Stage one: each sensor's path against the body's gives a start, with no guess."""
        for name, imu in self.imus.items():
            if name in sensors:
                imu.measure_motion(self.odometries.path(self.body).tracks, self.lag_s(name))
        body = replace(self.odometries.path(self.body), tracks=self._mended().tracks)
        for name, run in self._runs.items():
            if name in sensors:
                motion = run.measure_motion(body, self.odometries.path(name), self.lag_s(name))
                self.motions = self.motions | {name: motion}
                if motion.result.estimate is not None:
                    self._lags_s[name] = motion.result.estimate.time_offset_s
                elif isinstance(run, CameraRun) and run.stops.seen_offset_s is not None:
                    self._lags_s[name] = run.stops.seen_offset_s

    def solve(self, wheels: WheelPath | None = None) -> Measured:
        """From the latest motions: the drive's adjustment, then the stops and the base."""
        paths = {name: self.odometries.path(name) for name in (self.body, *self.lidars)}
        self.drive.store.reversed = [n for n, path in paths.items() if has(path.advice, REVERSED)]
        (tracks, trusted, _), frames = self._mended(), self.drive.store.frames()
        scans, keyframes = frames.dense_scans, frames.keyframes
        starts = {n: run.start(keyframes.get(n, ()), tracks) for n, run in self.cameras.items()}
        starts |= {name: run.start(scans, tracks) for name, run in self.lidars.items()}
        starts |= {name: run.start(self.drive.store) for name, run in self.imus.items()}
        adjusted = self._adjust(starts, tracks)
        introduce_stereo_partners(list(self.cameras.values()))
        for number, run in enumerate(self.cameras.values()):
            run.measure_stops(with_clicks=number == 0)
        moved = {name: own for name, run in self.imus.items() if (own := run.restart())}
        if adjusted is not None and (moved := moved | self._moved_by_stops(adjusted)):
            adjusted = self._adjust(starts | moved, tracks, afresh=True)
        for name, run in self.cameras.items():
            run.show_a_view(self.odometries.path(name), self.odometries.path(self.body))
        sensors = [run.sensor() for run in self._runs.values()]
        measured = Measured(
            self.body, sensors, adjusted.factor if adjusted else None, dict(self.latest_scans)
        )
        own_scans = scans.get(self.body, ())
        # The wheels' clock must count from the same instant of a sweep as the others' do.
        trusted = self.drive.corrections.tracks(self.body, trusted)
        measured = measure_base(measured, wheels, own_scans, trusted, self._guesses, self._settings)
        by_wheels = [each.stages[0].estimate for each in measured.sensors if each.kind == "base"]
        up = next((each.T_target_source[2, :3] for each in by_wheels if each), None)
        imus = [run.sensor(up) for run in self.imus.values()]
        measured = replace(measured, sensors=[*measured.sensors, *imus])
        return with_scanners(measured, self.drive.store.reversed)

    @property
    def _mends(self) -> bool:
        """Whether an IMU may mend the body's path. A 2D lidar's must stay level."""
        latest = self.latest_scans.get(self.body)
        return bool(self.imus and latest and not latest.is_planar)

    def _mended(self) -> Mended:
        tracks = self.odometries.path(self.body).tracks
        imus = (imu for imu in self.imus.values() if self._mends and imu.has_start)
        return next((imu.mended(tracks) for imu in imus), Mended(tracks, tracks, 0.0))

    def _adjust(
        self,
        starts: Mapping[str, Estimate | None],
        tracks: Sequence[Trajectory],
        afresh: bool = False,
    ) -> Adjusted | None:
        known = {name: start for name, start in starts.items() if start is not None}
        adjusted = self.drive.adjust(self.body, tracks, known, afresh=afresh) if known else None
        for name in known:
            if run := self.cameras.get(name):
                corrections = self.drive.corrections
                run.distrust(corrections.changes.get(name, ()), corrections.spread(name, self.body))
                run.take_drive(self.drive.result(name, adjusted))
            elif imu := self.imus.get(name):
                imu.take_drive(adjusted, self.drive.warnings(name, "IMU", adjusted))
            else:
                warnings = self.drive.warnings(name, "lidar", adjusted)
                self.lidars[name].take_factor(adjusted.factor if adjusted else None, warnings)
        return adjusted

    def _moved_by_stops(self, adjusted: Adjusted) -> dict[str, Estimate]:
        """The cameras whose stops fixed an offset that the drive left open.

        The drive is then adjusted again, starting from the stops' answer.
        """
        joints = {name: run.guess() for name, run in self.cameras.items() if run.has_drive}
        return {
            name: joint.estimate
            for name, joint in joints.items()
            if joint is not None
            and adjusted.starts[name].uncertainties_m.any()
            and joint.estimate.sigmas[3:6].max() < STALE_M
            and self.cameras[name].stages[-1].estimate
        }


def calibrated_drive(
    recording: Recording,
    lidars: Sequence[str],
    cameras: Sequence[str],
    guesses: RigGuesses,
    job: Job,
    settings: Settings,
    imus: Sequence[str] = (),
) -> Calibrator:
    """After one pass over the recording, with the motions measured.

    A second pass follows if the first lidar had no path, or a clock was not where it seemed.
    """
    for camera in cameras:
        check_has_lens(recording, camera)
    lags_s: dict[str, float] = {}
    for _ in range(2):
        with Calibrator(lidars, cameras, guesses, job, settings, lags_s, imus) as calibrator:
            frames = (f for f in in_step(recording, lags_s) if f.frame in (*lidars, *cameras))
            for frame, coming in with_coming(frames):
                calibrator.add(frame, coming)
            calibrator.odometries.finish()
        calibrator.end_stops()
        assumed_s = {name: calibrator.lag_s(name) for name in (*lidars[1:], *cameras)}
        for reading in imu_readings(recording) if imus else ():
            calibrator.add_reading(reading)
        calibrator.measure_motion([*imus, *assumed_s])
        if (reordered := calibrator.with_a_better_body()) is not None:
            lidars = reordered
            continue
        lags_s = {name: calibrator.lag_s(name) for name in assumed_s}
        if all(abs(lags_s[name] - assumed_s[name]) <= SCAN_MARGIN_S for name in lags_s):
            break
    calibrator.trim(has_ended=True)
    return calibrator
