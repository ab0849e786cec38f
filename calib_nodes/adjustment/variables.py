"""The rig's variables in the adjustment, keyed by sensor frame. The body is the main lidar."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calib_nodes.adjustment.noise import KINDS, NOISE, PROBES, PROBES_A_KIND
from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.estimation.variables import Key, Prior
from calib_nodes.factors.landmark_on_plane import STANDOFF, STANDOFFS_M
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.poses import lengths
from calib_nodes.rig.belief import LOOSE_DEG, LOOSE_M, Belief
from calib_nodes.rig.camera_model import CAMERA_PRIORS, LENS_SIGMAS, square_pixels
from calib_nodes.rig.estimate import Estimate
from calib_nodes.rig.imu_model import IMU_PRIORS
from calib_nodes.rig.keys import (
    BEAM_OFFSET,
    CLOCK,
    DRIFT,
    ELEVATION,
    LENS,
    POSE,
    RANGE,
    READOUT,
    RIG_KEYS,
    RING_KEYS,
    SWEEP,
)
from calib_nodes.rig.lidar_model import ELEVATION_PRIOR, LIDAR_PRIORS, RANGE_SIGMAS_M
from calib_nodes.rig.ripples import BUMPS, LENS_PRIOR, RIPPLE_PRIOR, RIPPLES
from calib_nodes.rig.warp import VIEW, WARP, WARP_PRIOR, narrow_view
from calib_nodes.sensors.frames import Scan

# A crystal's tolerance, 50 ppm. Synchronised clocks drift less.
DRIFT_PRIOR = Prior(5e-5, heavy_tailed=True)
CLOCK_SIGMA_S = 0.1
# A cloud with no rings is cut into this many bands of elevation, which stand in for rings.
BANDS = 32


class RigVariables:
    """The rig's values and priors. A variable with no prior is held fixed."""

    def __init__(self, body: str) -> None:
        self.values: dict[Key, Array] = {POSE.of(body): np.eye(4), CLOCK.of(body): np.zeros(1)}
        self.priors: dict[Key, Prior] = {}
        self._body = body
        # Factors that need no data: square pixels, and a level 2D lidar's fixed tilt.
        self.known: list[LinearFactor] = []
        # The factors of the segments that are already finished.
        self.earlier: list[LinearFactor] = []
        # For each camera, a factor that damps its unobservable axes. It is not part of the result.
        self.held: dict[str, LinearFactor] = {}
        # The 2D lidars that scan in the plane in which the robot moves.
        self.level: set[str] = set()
        # For each lidar with no rings: the sines of the elevations between its bands.
        self._band_edges: dict[str, Array] = {}

    @property
    def is_planar(self) -> bool:
        """Whether the body is a 2D lidar."""
        return self._body in self.level

    @property
    def shared_with_stages(self) -> list[Key]:
        kinds = {key.kind for key in RIG_KEYS}
        bands = [key.of(lidar) for lidar in self._band_edges for key in (BEAM_OFFSET, *RING_KEYS)]
        return [key for key in self.priors if key.kind in kinds and key not in bands]

    def add_mount(self, sensor: str, start: Estimate, is_prior: bool = False) -> None:
        """`start` is T_sensor_body.

        With `is_prior` its σ is the prior's, and otherwise that is loose.
        """
        T, offset_s = start.T_target_source, start.time_offset_s
        loose = Estimate.around(T, LOOSE_DEG, LOOSE_M, offset_s, CLOCK_SIGMA_S)
        for key, prior in Belief(start if is_prior else loose).pose_priors.items():
            self._add(sensor, key, start.values[key], prior)

    def add_camera(self, camera: str, given: Intrinsics | None) -> None:
        """If `given` is None, the lens is held fixed."""
        lens_is_fixed = given is None
        self.known += [
            f.renamed({LENS: LENS.of(camera)}) for f in (square_pixels(given) if given else ())
        ]
        lens_prior = Prior(0.0) if lens_is_fixed else LENS_PRIOR
        for key, size, prior in (
            (LENS, len(LENS_SIGMAS), lens_prior),
            (READOUT, 1, CAMERA_PRIORS[READOUT]),
            (DRIFT, 1, DRIFT_PRIOR),
            (RIPPLES, 2 * (1 + BUMPS), RIPPLE_PRIOR),
            (STANDOFF, STANDOFFS_M.size, Prior(1.0, heavy_tailed=True)),
        ):
            self._add(camera, key, np.zeros(size), prior)

    def add_lidar(self, lidar: str, scans: Sequence[Scan]) -> None:
        if scans[0].is_planar:
            # With one ring, the pose and the range offset already cover that ring's errors.
            self.values[ELEVATION.of(lidar)] = np.zeros(np.size(ELEVATION_PRIOR.sigma))
            self._add(lidar, SWEEP, np.zeros(1), Prior(0.0))
            self._add(lidar, RANGE, np.zeros(len(RANGE_SIGMAS_M)), LIDAR_PRIORS[RANGE])
            return
        if any(scan.ring is None for scan in scans):
            heights = np.concatenate([_heights(scan) for scan in scans[::10]])
            self._band_edges[lidar] = np.linspace(heights.min(), heights.max(), BANDS + 1)[1:-1]
        rings = max(int(np.max(scan.ring)) for scan in self.with_rings(scans)) + 1  # type: ignore[arg-type]
        # Keep the smooth elevation error at zero, as the rings' own errors include it.
        self.values[ELEVATION.of(lidar)] = np.zeros(np.size(ELEVATION_PRIOR.sigma))
        if (view := narrow_view(np.vstack([scan.points for scan in scans[::10]]))) is not None:
            self.values[VIEW.of(lidar)] = view
            self._add(lidar, WARP, np.zeros(np.size(WARP_PRIOR.sigma)), WARP_PRIOR)
        # Fixed at zero. Its Jacobian is kept so that the point times can be tested afterwards.
        self._add(lidar, SWEEP, np.zeros(1), Prior(0.0))
        for key, prior in LIDAR_PRIORS.items():
            size = rings if key in RING_KEYS else np.size(prior.sigma)
            self._add(lidar, key, np.zeros(size), prior)

    def add_imu(self, imu: str) -> None:
        self._add(imu, DRIFT, np.zeros(1), DRIFT_PRIOR)
        for key, prior in IMU_PRIORS.items():
            self._add(imu, key, np.zeros(np.size(prior.sigma)), prior)
        self.add_noise(imu)

    def add_noise(self, sensor: str) -> None:
        self.values[NOISE.of(sensor)] = np.ones(KINDS)
        self._add(sensor, PROBES, np.zeros(KINDS * PROBES_A_KIND), Prior(0.0))

    def with_rings(self, scans: Sequence[Scan]) -> list[Scan]:
        """One lidar's scans with ring numbers. A ring that `add_lidar` did not see gets -1."""
        lidar = scans[0].frame
        if (edges := self._band_edges.get(lidar)) is not None:
            return [replace(scan, ring=np.searchsorted(edges, _heights(scan))) for scan in scans]
        count = len(self.values[key]) if (key := RING_KEYS[0].of(lidar)) in self.values else np.inf
        rings = [
            np.full(len(s.points), -1) if s.ring is None else s.ring.astype(int) for s in scans
        ]
        return [
            replace(scan, ring=np.where(ring < count, ring, -1))
            for scan, ring in zip(scans, rings, strict=True)
        ]

    def hold(
        self, camera: str, axes: Sequence[Array], sigma_m: float, angle: Array | None = None
    ) -> None:
        """Holds the camera's pose along `axes` and about `angle`, both in its own frame."""
        rows = [np.append(np.zeros(3), axis) for axis in axes]
        rows += [] if angle is None else [np.append(angle, np.zeros(3))]
        key, jacobian = POSE.of(camera), np.reshape(rows, (-1, 6)) / sigma_m
        self.held[camera] = LinearFactor(
            {key: self.values[key]}, np.zeros(len(rows)), {key: jacobian}
        )

    def remove(self, sensor: str) -> None:
        self.held.pop(sensor, None)
        self.priors = {key: prior for key, prior in self.priors.items() if key.sensor != sensor}
        self.known = [factor for factor in self.known if LENS.of(sensor) not in factor.about]

    def _add(self, sensor: str, key: Key, value: Array, prior: Prior) -> None:
        self.values[key.of(sensor)], self.priors[key.of(sensor)] = value, prior.apart(sensor)


def clocks_later(factor: LinearFactor, later_s: float) -> LinearFactor:
    """The same factor, with each time offset referred to an epoch that is `later_s` later."""
    about, jacobians = dict(factor.about), dict(factor.jacobians)
    for drift in (key for key in factor.about if key.kind == DRIFT.kind):
        clock = CLOCK.of(drift.sensor)
        about[clock] = about[clock] + later_s * about[drift]
        jacobians[drift] = jacobians[drift] - later_s * jacobians[clock]
    return replace(factor, about=about, jacobians=jacobians)


def _heights(scan: Scan) -> Array:
    return scan.points[:, 2] / lengths(scan.points)
