"""A few seconds of a drive, with their own trajectory and map. All segments share the rig."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from calib_nodes.adjustment.corners import MIN_SIGHTINGS, settled
from calib_nodes.adjustment.creases import crease_landmarks, held_out_misses
from calib_nodes.adjustment.scanners import on_the_map
from calib_nodes.adjustment.segment_camera import CORNERS, CREASES, SegmentCamera
from calib_nodes.adjustment.segment_imu import SegmentImu
from calib_nodes.adjustment.variables import RigVariables
from calib_nodes.arrays import Array
from calib_nodes.estimation.bundle import BundleEquations, Reduction
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.estimation.variables import Values, tangent_size
from calib_nodes.factors.level_floor import on_level_floor, upright
from calib_nodes.factors.path_priors import gauge, near_odometry, smoothness
from calib_nodes.factors.reprojection import Reprojection
from calib_nodes.factors.return_on_plane import ReturnsOnPlanes, neighbours_on
from calib_nodes.geometry.poses import lengths, rotation_vector
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.model.creases import find_creases
from calib_nodes.model.keyframes import Keyframe
from calib_nodes.model.plane_growing import grow_planes
from calib_nodes.model.planes import NO_PLANE, PLANES
from calib_nodes.model.returns import Returns
from calib_nodes.model.spline import POSITIONS, ROTATIONS, Spline
from calib_nodes.model.store import Span
from calib_nodes.model.walls import grow_walls
from calib_nodes.rig.keys import CLOCK
from calib_nodes.sensors.frames import Scan
from calib_nodes.validation.moments import OFFSETS, Moments
from calib_nodes.validation.witness import Misses

# The fraction of the map's returns that become residuals.
RETURNS_SHARE = 0.22
# The spline extends this far beyond its span, to cover whole sweeps and a change of time offset.
MARGIN_NS = 120_000_000
MIN_SCANS, MIN_TRACKS = 5, 10


class CameraFit(NamedTuple):
    # The reprojection error of each sighting of a corner.
    errors_px: Array
    # How many corners lie on a plane, and how many points of creases were matched.
    on_planes: int
    creases: int
    held_out: Misses
    moments: Moments


class Segment:
    def __init__(
        self,
        spline: Spline,
        returns: Sequence[Returns],
        values: Values,
        level: Collection[str] = (),
    ) -> None:
        """`level` names the level 2D lidars. With no 3D lidar, the map is of upright walls."""
        solid = [each for each in returns if each.beams.points[:, 2].any()]
        self.spline, self._odometry, self._returns = spline, spline, solid or returns
        self._has_walls, self._level = not solid, level
        self._scanners = [each for each in returns if each not in self._returns]
        self._range_m = float(np.median(lengths(returns[0].beams.points[::50])))
        self.cameras: dict[str, SegmentCamera] = {}
        self.imus: dict[str, SegmentImu] = {}
        # For each camera, the latest step's factor on its `OFFSETS`.
        self._moments: dict[str, LinearFactor] = {}
        self.find_planes(values)
        self._by_lidars = self.spline, self.planes

    @classmethod
    def of(
        cls,
        span: Span,
        track: Trajectory,
        scans: Mapping[str, Sequence[Scan]],
        rig: RigVariables,
        imus: Sequence[SegmentImu] = (),
    ) -> "Segment | None":
        """None if the lidars show no plane."""
        returns = []
        for lidar, own in scans.items():
            lag_ns = 1e9 * rig.values[CLOCK.of(lidar)][0]
            own = [scan for scan in own if span.holds(scan.middle_ns + lag_ns)]
            returns += [Returns.of(rig.with_rings(own))] if len(own) >= MIN_SCANS else []
        # If the rig has a 3D lidar, only a 3D lidar's scans can make the map.
        if not any(scans[each.lidar][0].is_planar == rig.is_planar for each in returns):
            return None
        path = track.near((span.start_ns + span.end_ns) // 2, (span.end_ns - span.start_ns) / 1e9)
        ends_ns = span.start_ns - MARGIN_NS, span.end_ns + MARGIN_NS
        spline = Spline.along(path.smoothed(), *ends_ns, with_imu=bool(imus))
        found = cls(spline, returns, rig.values, rig.level)
        found.imus = {each.name: imu for each in imus if (imu := each.on(spline, rig.values))}
        return found if len(found.planes) else None

    def find_planes(self, values: Values) -> None:
        placed = [each.placed(self.spline, values, corrected=True) for each in self._returns]
        self.planes, labels = (grow_walls if self._has_walls else grow_planes)(
            np.vstack([each.points for each in placed]), np.vstack([each.beams for each in placed])
        )
        self.creases = find_creases(self.planes)
        self._found_at = self._sample(values)
        ends, self._on_planes = np.cumsum([len(each) for each in self._returns]), []
        for returns, where, own in zip(
            self._returns, placed, np.split(labels, ends[:-1]), strict=True
        ):
            if len(chosen := _balanced(own, round(RETURNS_SHARE * len(own)))):
                pairs = neighbours_on(own[chosen], where.points[chosen], 2 * self.planes.cell_m)
                returns = returns.select(chosen)
                returns = replace(returns, beams=returns.beams.evenly_dark(own[chosen]))
                self._on_planes.append(
                    ReturnsOnPlanes(returns, own[chosen], pairs, self._has_walls)
                )

    def was_blurred(self, values: Values) -> bool:
        """Whether the returns have since moved by more than the planes are thick."""
        moves_m = lengths(self._sample(values) - self._found_at)
        return bool(np.median(moves_m) > np.median(self.planes.thickness_m))

    def fix_planes(self) -> None:
        """Frees the returns that only `find_planes` needs, which are most of them."""
        self._returns = []

    def _sample(self, values: Values) -> Array:
        some = [each.select(np.arange(0, len(each), 50)) for each in self._returns]
        return np.vstack([each.placed(self.spline, values).points for each in some])

    def add_camera(
        self, name: str, keyframes: Sequence[Keyframe], span: Span, values: Values, epoch_ns: int
    ) -> None:
        """Adds the camera, unless it tracked too few corners in this segment."""
        if not self.cameras:
            self._by_lidars = self.spline, self.planes
        lag_ns = round(1e9 * values[CLOCK.of(name)][0])
        own = [each for each in keyframes if span.holds(each.stamp_ns + lag_ns)]
        if len(own) >= MIN_SIGHTINGS:
            R = self.spline.at(self.spline.seconds(np.array([k.stamp_ns for k in own]) + lag_ns)).R
            turns_rad = lengths(rotation_vector(R[:-1].swapaxes(1, 2) @ R[1:]))
            camera = SegmentCamera(name, own, turns_rad, epoch_ns - lag_ns)
            if len(camera.few_tracks) >= MIN_TRACKS:
                self.cameras[name] = camera

    def forget_images(self) -> None:
        """Restores the trajectory and the map that the lidars alone gave."""
        self.spline, self.planes = self._by_lidars
        for camera in self.cameras.values():
            camera.by_keyframe = {key: 0 * own for key, own in camera.by_keyframe.items()}

    def triangulate(self, name: str, values: Values, on_planes: bool) -> None:
        """Triangulates a subset of the camera's corners from their optical flow."""
        camera = self.cameras[name]
        path = camera.path(self.spline, values)
        found = camera.few_tracks.triangulated(path, self.planes)
        camera.sets = {CORNERS: settled(found, path, self.planes) if on_planes else found}

    def measure_corners(self, values: Values, names: Collection[str]) -> None:
        for camera in (each for name, each in self.cameras.items() if name in names):
            path = camera.path(self.spline, values)
            camera.sets = {CORNERS: camera.tracks.measured(path, self.planes)}

    def associate(self, values: Values, names: Collection[str]) -> None:
        for camera in (each for name, each in self.cameras.items() if name in names):
            path = camera.path(self.spline, values)
            camera.sets = {
                CORNERS: settled(camera.sets[CORNERS], path, self.planes),
                CREASES: crease_landmarks(
                    self.creases.on(self.planes), camera.keyframes, path, self.planes
                ),
            }

    def reduce(self, values: Values, free: Values, with_path: bool = True) -> Reduction:
        """Reduces the segment to a factor on the rig's `free` variables.

        The trajectory and the planes are marginalised if `with_path`, and otherwise held fixed.
        """
        cameras = [each for name, each in self.cameras.items() if name in {k.sensor for k in free}]
        own = {**self.spline.sizes, PLANES: 3 * len(self.planes)}
        own |= {key: len(each) for camera in cameras for key, each in camera.by_keyframe.items()}
        own |= {key: size for imu in self.imus.values() for key, size in imu.sizes.items()}
        sizes = [tangent_size(key, value) for key, value in free.items()]
        probes = {key: size for each in cameras if with_path for key, size in each.probes.items()}
        equations = BundleEquations(own if with_path else {}, free, sizes, probes)
        if with_path:
            measured = [imu.add_to(equations, self.spline, values) for imu in self.imus.values()]
            odometry = near_odometry(self.spline, self._odometry, self._range_m)
            for rows in (gauge(self.spline), *smoothness(self.spline, measured), *odometry):
                equations.add(rows)
            for factor in (*self._on_planes, *self._scanned(values)):
                equations.add(factor.linearize(self.spline, self.planes, values))
            if self._has_walls:
                equations.add(on_level_floor(self.spline))
                equations.add(upright(self.planes))
            # A plane may have lost all its returns as outliers.
            equations.hold({PLANES: 1.0})
        for camera in cameras:
            camera.add_to(equations, camera.path(self.spline, values), self.planes, probes)
        return equations.reduce()

    def _scanned(self, values: Values) -> list[ReturnsOnPlanes]:
        found = (
            on_the_map(each, self.spline, self.planes, values, each.lidar in self._level)
            for each in self._scanners
        )
        return [each for each in found if each]

    def move(self, reduction: Reduction, values: Values) -> dict[str, Array]:
        """Back-substitutes the rig's new `values`. Returns each IMU's sums of squares."""
        steps = reduction.steps(values)
        if PLANES in steps:
            self.spline = self.spline.moved(steps[ROTATIONS], steps[POSITIONS])
            for imu in list(self.imus.values())[:1]:
                self.spline = imu.shaken(self.spline, values)
            self.planes = self.planes.moved(steps[PLANES])
        for name, camera in self.cameras.items():
            camera.move(steps)
            if (key := OFFSETS.of(name)) in reduction.probes:
                self._moments[name] = reduction.probed(key, values)
        return {name: imu.move(steps) for name, imu in self.imus.items() if PLANES in steps}

    def camera_fit(self, name: str, values: Values) -> CameraFit:
        camera = self.cameras[name]
        corners, path = camera.sets[CORNERS], camera.path(self.spline, values)
        errors_px = Reprojection(path, corners.landmarks, corners.sightings).errors_px
        misses = held_out_misses(self.creases.on(self.planes), camera.keyframes, path, self.planes)
        counts = len(corners.contacts), len(camera.sets[CREASES].landmarks)
        moments = Moments.of(camera.stamps_ns, self._moments[name])
        return CameraFit(errors_px, *counts, misses, moments)


def _balanced(planes: Array, count: int) -> Array:
    """Draws `count` returns. A plane's share is proportional to the square root of its size."""
    on = np.flatnonzero(planes != NO_PLANE)
    draws = np.random.default_rng(0).random(len(on)) * np.sqrt(np.bincount(planes[on]))[planes[on]]
    return on if len(on) <= count else on[draws < np.partition(draws, count)[count]]
