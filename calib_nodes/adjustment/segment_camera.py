"""One camera in one segment: its keyframes, and its landmarks by kind."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from calib_nodes.adjustment.corners import FLOW_NOISE_PX, CornerTracks
from calib_nodes.adjustment.landmark_set import LandmarkSet
from calib_nodes.arrays import Array
from calib_nodes.estimation.bundle import Band, BundleEquations
from calib_nodes.estimation.factors import Linearization
from calib_nodes.estimation.variables import Key, Values
from calib_nodes.model.camera_path import DELAYS, ZOOMS, CameraPath
from calib_nodes.model.keyframes import Keyframe, carried_along
from calib_nodes.model.landmarks import LANDMARKS
from calib_nodes.model.planes import Planes
from calib_nodes.model.spline import Spline
from calib_nodes.rig.camera_model import CameraModel
from calib_nodes.rig.keys import CLOCK, LENS, POSE
from calib_nodes.validation.departures import AXES
from calib_nodes.validation.moments import OFFSETS, moment_numbers

CORNERS, CREASES = "corners", "creases"
# The budgets of corner sightings for the full adjustment and for its initialisation.
SIGHTINGS_A_SECOND, FEW_SIGHTINGS_A_SECOND = 800, 250
# The floor on timestamp jitter: no driver stamps its images more precisely.
LEAST_JITTER_S = 0.0003


class SegmentCamera:
    def __init__(
        self, name: str, keyframes: Sequence[Keyframe], turns_rad: Array, epoch_ns: int
    ) -> None:
        """`turns_rad` are the body's rotation angles between consecutive keyframes. `epoch_ns` is
        the time at which the clock drift's contribution is zero."""
        self.name, self.keyframes, self._model = name, keyframes, CameraModel(keyframes[0].lens)
        self.stamps_ns, self._epoch_ns = np.array([k.stamp_ns for k in keyframes]), epoch_ns
        seconds = np.ptp(self.stamps_ns) / 1e9
        carried = carried_along(keyframes, turns_rad)
        self.tracks = CornerTracks(keyframes, SIGHTINGS_A_SECOND * seconds, carried)
        self.few_tracks = CornerTracks(keyframes, FEW_SIGHTINGS_A_SECOND * seconds, carried)
        self.sets: dict[str, LandmarkSet] = {}
        # The prior σ and the values of the per-keyframe variables: stamp delay and zoom.
        sigmas = {DELAYS: max(keyframes[-1].jitter_s, LEAST_JITTER_S), ZOOMS: keyframes[-1].hunting}
        self._sigmas = {key.of(name): sigma for key, sigma in sigmas.items() if sigma}
        self.by_keyframe = {key: np.zeros(len(keyframes)) for key in self._sigmas}
        self.open_axes: Sequence[Array] = ()
        # The estimated noise of the corners, on the scale of optical flow's noise.
        self.noise_px = np.inf

    def path(self, spline: Spline, values: Values) -> CameraPath:
        stamps_s, ages_s = spline.seconds(self.stamps_ns), (self.stamps_ns - self._epoch_ns) / 1e9
        delays_s, zooms = (
            self.by_keyframe[DELAYS.of(self.name)],
            self.by_keyframe.get(ZOOMS.of(self.name)),
        )
        times = stamps_s, ages_s, delays_s
        return CameraPath(self.name, self._model, spline, values, *times, self.open_axes, zooms)

    @property
    def probes(self) -> dict[Key, int]:
        """The size of `OFFSETS`, once the initialisation is over and the creases are matched."""
        size = AXES * (moment_numbers(self.stamps_ns)[-1] + 1)
        return {OFFSETS.of(self.name): size} if CREASES in self.sets else {}

    def add_to(
        self, equations: BundleEquations, path: CameraPath, planes: Planes, probes: Collection[Key]
    ) -> None:
        for key, own in self.by_keyframe.items():
            sigma = self._sigmas[key]
            equations.add(Linearization(own / sigma, {key: np.eye(len(own)) / sigma}))
        for kind, found in self._filled():
            rows, fit = found.rows(path, planes)
            if OFFSETS.of(self.name) in probes:
                rows[0] = self._with_offsets(rows[0], found.sightings.keyframes)
            equations.add_with_landmarks(LANDMARKS.of(self.name), rows, Key(kind, self.name))
            if kind == CORNERS:
                self.noise_px = fit.noise * FLOW_NOISE_PX

    def move(self, steps: Mapping[Key, Array]) -> None:
        self.by_keyframe = {key: own + steps.get(key, 0.0) for key, own in self.by_keyframe.items()}
        # Only corners take the step. A crease point stays on its planes, because with few sightings
        # it could slide far away.
        if (step := steps.get(Key(CORNERS, self.name))) is not None:
            corners = self.sets[CORNERS]
            self.sets[CORNERS] = replace(corners, landmarks=corners.landmarks.moved(step))

    def _with_offsets(self, rows: Linearization, keyframes: Array) -> Linearization:
        """Adds the Jacobian with respect to `OFFSETS`, the offsets of each sighting's moment."""
        by_pose, by_clock, by_lens = (rows.jacobians[k.of(self.name)] for k in (POSE, CLOCK, LENS))
        own = np.hstack([by_pose, by_clock, by_lens[:, :1]])
        by_offsets = Band(own.shape[1] * moment_numbers(self.stamps_ns)[keyframes].repeat(2), own)
        return rows._replace(jacobians={**rows.jacobians, OFFSETS.of(self.name): by_offsets})

    def _filled(self) -> list[tuple[str, LandmarkSet]]:
        return [(kind, found) for kind, found in self.sets.items() if len(found.landmarks)]
