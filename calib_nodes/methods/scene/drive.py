"""The natural scene on a drive: stores its frames, runs the adjustment, and reports the result."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from calib_nodes.adjustment.adjustment import Adjusted, Adjustment
from calib_nodes.adjustment.open_axes import DECISIVE_SIGMAS
from calib_nodes.diagnostic import Diagnostic, has
from calib_nodes.geometry.poses import invert, lengths, transform
from calib_nodes.geometry.trajectory import Trajectory, covering
from calib_nodes.methods.evidence import Evidence
from calib_nodes.methods.mirroring import MIRRORED, UPSIDE_DOWN, is_upside_down
from calib_nodes.methods.scene import STAGE, drive_report
from calib_nodes.methods.scene.corrections import Corrections
from calib_nodes.methods.scene.drive_diagnostics import (
    MORE_VARIETY,
    NO_FIT,
    NO_PLANES,
    NO_TRACKS,
    STABILISED,
    TOO_LITTLE_AFTER,
    TURNED_FAST,
    UNSETTLED,
    unused,
)
from calib_nodes.methods.scene.settings import NaturalSettings
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.model.keyframes import KeyframeChooser
from calib_nodes.model.store import DriveStore, Frames, Span, cut_spans
from calib_nodes.odometry.deskew import deskew
from calib_nodes.odometry.tracker import Tracked
from calib_nodes.odometry.tracks import without_repeats
from calib_nodes.rig.estimate import Estimate
from calib_nodes.rig.keys import CLOCK, POSE
from calib_nodes.rig.marginals import marginal
from calib_nodes.sensors.frames import Scan, View
from calib_nodes.validation import changes
from calib_nodes.validation.witness import Witness

# σ comes from the scatter between segments, so a short drive gets shorter ones, to reach this
# count.
SEGMENT_S, MIN_SEGMENTS, SHORTEST_S = 6.0, 5, 3.0
# Frames this recent are always kept, as the odometry lags and the last span may still change.
RECENT_S = 20.0
# A larger reprojection error is worse than plain optical flow's, so the fit has failed.
MAX_NOISE_PX = 1.2
# At this rate, an exposure of 20 ms smears a corner by 0.8°, which is some 10 px.
FAST_DEG_S = 40.0
SHOWN_VIEWS = 3
# Each round of adjustment may find one more fault in the data, which the next round corrects.
MAX_ROUNDS = 4


class DriveStage:
    """`add` may run in one thread while `adjust` runs in another."""

    def __init__(
        self, settings: NaturalSettings, segment_s: float | None = None, is_check: bool = False
    ) -> None:
        self.store, self._settings = DriveStore(settings.scan_returns), settings
        self._segment_s, self._is_check = segment_s, is_check
        self._choosers: dict[str, KeyframeChooser] = {}
        self._adjustment = Adjustment("")
        self.corrections = Corrections()
        self.last_keyframe_ns = self._trimmed_ns = 0
        # Times in messages count from this stamp.
        self._began_ns = 2**63 - 1

    def add(self, frame: Scan | Tracked) -> None:
        if isinstance(frame, Scan):
            self.store.add_scan(frame)
        elif keyframe := self._choosers.setdefault(frame.image.frame, KeyframeChooser()).add(frame):
            self.store.add_keyframe(frame.image.frame, keyframe)
            self.last_keyframe_ns = keyframe.stamp_ns

    def spans(self, tracks: Sequence[Trajectory]) -> list[Span]:
        """The segments' spans in time order. A long drive keeps those with the most motion."""
        tracks, span_s = without_repeats(tracks), self._segment_s or SEGMENT_S
        spans = cut_spans(tracks, span_s)
        if len(spans) < MIN_SEGMENTS and self._segment_s is None:
            moving_s = sum(span.end_ns - span.start_ns for span in spans) / 1e9
            return cut_spans(tracks, max(moving_s / MIN_SEGMENTS, SHORTEST_S))
        most = max(round(self._settings.max_drive_s / span_s), 1)
        return sorted(sorted(spans, key=lambda span: -span.motion)[:most])

    def is_due_a_trim(self, stamp_ns: int) -> bool:
        """`stamp_ns` is that of the body's latest scan."""
        is_due = abs(stamp_ns - self._trimmed_ns) > SEGMENT_S * 1e9
        self._trimmed_ns = stamp_ns if is_due else self._trimmed_ns
        return is_due

    def trim(
        self, tracks: Sequence[Trajectory], lags_s: Mapping[str, float], has_ended: bool = False
    ) -> None:
        """Drops the frames that no adjustment will use. `tracks` are the body's so far.

        A long drive that `has_ended` drops its recent frames too, to make room for the solve.
        """
        spans = self.spans(tracks)
        if not (has_ended and len(spans) * SEGMENT_S >= self._settings.max_drive_s):
            spans.append(Span(self._trimmed_ns - round(RECENT_S * 1e9), 2**63, 0.0))
        self.store.keep(spans, lags_s)

    @property
    def is_settled(self) -> bool:
        return self._adjustment.is_settled

    def adjust(
        self,
        body: str,
        tracks: Sequence[Trajectory],
        starts: Mapping[str, Estimate],
        spans: Sequence[Span] | None = None,
        afresh: bool = False,
    ) -> Adjusted | None:
        corrections, adjusted = self.corrections, None
        self._began_ns = min(self._began_ns, *(int(t.stamps_ns[0]) for t in tracks), 2**63 - 1)
        if afresh or self._adjustment.body != body:
            self._adjustment = Adjustment(body, self._is_check)
        for _ in range(MAX_ROUNDS):
            frames, path = self._frames(), corrections.tracks(body, without_repeats(tracks))
            if not self._is_check:
                starts = {name: corrections.start(name, start) for name, start in starts.items()}
            own = self.spans(path) if spans is None else spans
            adjusted = self._adjustment.solve(frames, path, own, starts)
            if not (adjusted and corrections.learn(self._adjustment, adjusted, frames, starts)):
                return adjusted
        self._adjustment.unsettle()
        return adjusted and replace(adjusted, converged=False)

    def warnings(self, sensor: str, device: str, adjusted: Adjusted | None) -> list[Diagnostic]:
        """The faults in a sensor's data. `device` is what the messages call that kind of sensor."""
        found = self.corrections.warnings(sensor, device, self._adjustment.body, self._began_ns)
        drifts = adjusted.drifts if adjusted else ()
        return [*found, *(each for each in drifts if each.sensor == sensor)]

    def result(self, camera: str, adjusted: Adjusted | None) -> StageResult:
        """The camera's stage result.

        Its factor is the adjustment's, marginalised to this camera.
        """
        found = self._measured(camera, adjusted)
        warnings = self.warnings(camera, "camera", adjusted)
        if own := self.corrections.changes.get(camera):
            found = unused(TOO_LITTLE_AFTER) if has(found.advice, NO_TRACKS) else found
            later = len(adjusted.fits.get(camera, ())) if adjusted else 0
            # With fewer segments, neither the new mounting's σ nor a second move can be tested.
            has_moved = any(change.kind is changes.MOVED for change in own)
            if later < (changes.MIN_SEGMENTS if has_moved else 1):
                warnings.append(TOO_LITTLE_AFTER)
        return replace(found, warnings=(*warnings, *found.warnings))

    def _frames(self) -> Frames:
        return self.corrections.frames(self.store.frames())

    def _measured(self, camera: str, adjusted: Adjusted | None) -> StageResult:
        keyframes = self._frames().keyframes.get(camera, ())
        if adjusted is None or camera not in adjusted.starts:
            return unused(NO_PLANES if len(keyframes) > MIN_SEGMENTS else NO_TRACKS)
        search, fits = adjusted.starts[camera], adjusted.fits[camera]
        errors_px = np.vstack([np.zeros((0, 2)), *(fit.errors_px for fit in fits)])
        if lag_rad := search.stabilised_rad:
            warning = STABILISED.filled(np.degrees(lag_rad))
            # The lag is shared between pitch and yaw.
            return StageResult(STAGE, warnings=(warning,), unmodelled_rad=lag_rad / 2**0.5)
        if not search.has_tracks or (search.fits and not len(errors_px)):
            return unused(NO_TRACKS)
        if search.handedness is not None and search.handedness < -DECISIVE_SIGMAS:
            return StageResult(STAGE, advice=(MIRRORED,))
        if not search.fits or (noise_px := 1.48 * np.median(np.abs(errors_px))) > MAX_NOISE_PX:
            rate_deg_s = _usual_turn_deg_s(adjusted.paths)
            return unused(TURNED_FAST.filled(rate_deg_s) if rate_deg_s > FAST_DEG_S else NO_FIT)
        plots, said = [drive_report.residuals_plot(errors_px, noise_px, fits)], []
        # If an axis is still ambiguous, the held-out edges would only test an arbitrary candidate.
        if not search.uncertainties_m.any():
            witness = Witness.of([fit.held_out for fit in fits])
            lens = next((k.image.intrinsics for k in keyframes if k.image), keyframes[0].lens)
            said.append(drive_report.witness_in_words(witness, lens.focal_px).about(camera))
            plots += [drive_report.witness_plot(witness, lens.focal_px)] if witness.misses else []
        refuted = has(said, drive_report.REFUTED)
        is_ambiguous = search.handedness is not None and search.handedness < DECISIVE_SIGMAS
        is_ambiguous &= is_upside_down(adjusted.values[POSE.of(camera)])
        return StageResult(
            STAGE,
            (marginal([adjusted.factor], camera, self._adjustment.body),),
            (*[UPSIDE_DOWN] * is_ambiguous, MORE_VARIETY),
            (*[UNSETTLED] * (not adjusted.converged), *said * refuted),
            Evidence(self._views(camera, adjusted), plots=tuple(plots)),
            tuple(said * (not refuted)),
        )

    def _views(self, camera: str, adjusted: Adjusted) -> tuple[View, ...]:
        """A few images for the report, each with the nearby scans deskewed to its exposure time."""
        frames, values, views = self._frames(), adjusted.values, list[View]()
        pictures = [each.image for each in frames.keyframes[camera] if each.image]
        for image in pictures[:: len(pictures) // (SHOWN_VIEWS + 1) or 1]:
            at_ns, clouds = image.stamp_ns + round(1e9 * values[CLOCK.of(camera)][0]), []
            if (path := covering(adjusted.paths, np.array(at_ns))) is None:
                continue
            for lidar, scans in frames.dense_scans.items():
                if lidar != self._adjustment.body and POSE.of(lidar) not in values:
                    continue
                T_body_lidar = invert(values.get(POSE.of(lidar), np.eye(4)))
                lag_ns = round(1e9 * values.get(CLOCK.of(lidar), [0.0])[0])
                for scan in scans:
                    stamp_ns, points = scan.stamp_ns + lag_ns, transform(T_body_lidar, scan.points)
                    if abs(stamp_ns - at_ns) < 1e9 and path.covers(np.array(stamp_ns)):
                        moved = replace(scan, stamp_ns=stamp_ns, points=points)
                        clouds.append(deskew(moved, path, at_ns))
            if clouds:
                views.append(
                    View(f"drive {len(views) + 1}", Scan(at_ns, "", np.vstack(clouds)), image)
                )
        return tuple(views[-SHOWN_VIEWS - 1 :])


def _usual_turn_deg_s(paths: Sequence[Trajectory]) -> float:
    rates = np.vstack([path.rates(path.stamps_ns, 10**8) for path in paths])
    return float(np.degrees(np.median(lengths(rates[:, :3]))))
